//! What happened to the next frames, in words.

use std::io::{BufWriter, Stdout, Write, stdout};

use admin::feed::Step;
use anyhow::Result;
use clap::Args;
use serde_json::json;

use super::{Filter, Journey, Sink, follow};
use crate::target::Target;

#[derive(Args)]
pub struct Trace {
    /// How many frames
    #[arg(default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..))]
    frames: u64,
    /// The same
    #[arg(short, long, value_name = "N", conflicts_with = "frames", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    #[command(flatten)]
    filter: Filter,
}

struct Narrator {
    out: BufWriter<Stdout>,
    is_json: bool,
    told: u64,
    first_time: Option<u64>,
}

impl Trace {
    pub async fn run(self, target: &Target, is_json: bool) -> Result<()> {
        let count = self.count.unwrap_or(self.frames);
        let items = self.filter.subscribe(target, Some(count), false)?;
        let narrator =
            Narrator { out: BufWriter::new(stdout()), is_json, told: 0, first_time: None };
        follow(items, narrator, &format!("Tracing until frame {count}.")).await
    }
}

impl Sink for Narrator {
    fn take(&mut self, Journey { time, steps, omitted }: Journey) -> Result<()> {
        self.told += 1;
        if self.is_json {
            let journey =
                json!({ "frame": self.told, "time_ns": time, "steps": steps, "omitted": omitted });
            writeln!(self.out, "{journey}")?;
            return Ok(());
        }
        let seconds = time.saturating_sub(*self.first_time.get_or_insert(time)) as f64 / 1e9;
        writeln!(self.out, "frame {} at +{seconds:.6} s", self.told)?;
        for step in &steps {
            writeln!(self.out, "  {:10}  {}", step.step, describe(step))?;
        }
        if omitted > 0 {
            writeln!(self.out, "  and {omitted} more steps")?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        Ok(self.out.flush()?)
    }
}

fn describe(step: &Step) -> String {
    let port = step.port.map_or("?".into(), |port| port.to_string());
    let place = match &step.labels[..] {
        [] => format!("port {port}"),
        labels => {
            labels.iter().map(|label| format!("{port}:{label}")).collect::<Vec<_>>().join(" ")
        }
    };
    let details = [
        Some(place),
        step.ttl.map(|ttl| format!("ttl {ttl}")),
        step.class.map(|class| format!("class {class}")),
        step.length.map(|length| format!("{length} bytes")),
        step.reason.clone(),
        step.dropped.filter(|&count| count > 1).map(|count| format!("{count} times")),
        step.explanation.clone(),
    ];
    details.into_iter().flatten().collect::<Vec<_>>().join("  ")
}
