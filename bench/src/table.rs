//! Rows of figures, for people.

use serde_json::Value;

/// Prints objects that have the same fields, a line each, under the fields' names.
pub fn print(rows: &[Value]) {
    let Some(first) = rows.first().and_then(Value::as_object) else { return };
    let text = |value: &Value| match value {
        Value::String(text) => text.clone(),
        Value::Null => "-".into(),
        other => other.to_string(),
    };
    let columns: Vec<Vec<String>> = first
        .keys()
        .map(|key| {
            [key.clone()].into_iter().chain(rows.iter().map(|row| text(&row[key]))).collect()
        })
        .collect();
    for line in 0..=rows.len() {
        for (at, column) in columns.iter().enumerate() {
            let (cell, width) = (&column[line], column.iter().map(String::len).max().unwrap_or(0));
            if at == 0 { print!("  {cell:width$}") } else { print!("  {cell:>width$}") }
        }
        println!();
    }
}
