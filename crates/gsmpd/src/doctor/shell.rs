//! Pieces of the commands that the doctor prints.

use std::fmt::Display;

/// `word` as one word of a shell. An interface's name may hold almost anything.
pub fn quote(word: &str) -> String {
    if word.chars().all(|c| c.is_ascii_alphanumeric() || "+,-./:=@_".contains(c)) {
        word.into()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

pub fn join(items: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

/// Gives the next boot these kernel `parameters`, in place of the last ones on the same `topic`.
pub fn boot_with(topic: &str, parameters: &str) -> String {
    format!(
        "echo 'GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX {parameters}\"' \
         > /etc/default/grub.d/gsmpd-{topic}.cfg && update-grub"
    )
}
