//! The results, as a table and as JSON.

use serde_json::{Value, json};

use super::search::Limit;
use super::size::Size;
use super::trial::Outcome;

const PERCENTILES: [(&str, f64); 5] =
    [("min", 0.0), ("p50", 50.0), ("p99", 99.0), ("p99.9", 99.9), ("max", 100.0)];

/// What was found for one frame size.
pub struct Row {
    pub size: Size,
    /// The frames a second that were really sent in the best trial that passed, or 0.
    pub throughput: f64,
    /// The frames a second that the line carries.
    pub line_rate: Option<f64>,
    pub limit: Limit,
    /// The search's trials, each with the rate that it was to offer.
    pub trials: Vec<(f64, Outcome)>,
    /// The last trial, at the throughput.
    pub latency_trial: Option<Outcome>,
}

impl Row {
    /// In microseconds.
    pub fn latency(&self, percentile: f64) -> Option<f64> {
        let latencies = &self.latency_trial.as_ref()?.latencies;
        let nanos = latencies.value_at_percentile(percentile);
        (!latencies.is_empty()).then(|| rounded(nanos as f64 / 1e3, 1))
    }

    pub fn has_damage(&self) -> bool {
        let mut outcomes =
            self.trials.iter().map(|(_, outcome)| outcome).chain(&self.latency_trial);
        outcomes.any(|outcome| outcome.failure == Some(Limit::Damage))
    }

    fn gigabits(&self) -> f64 {
        rounded(self.throughput * self.size.bits_on_the_line() / 1e9, 3)
    }

    fn percent_of_line(&self) -> Option<f64> {
        self.line_rate.map(|line| rounded(100.0 * self.throughput / line, 1))
    }

    pub fn json(&self) -> Value {
        let latencies = PERCENTILES.map(|(name, percentile)| (name, self.latency(percentile)));
        let trials = self.trials.iter().map(|(rate, outcome)| describe(*rate, outcome));
        json!({
            "size": self.size.to_string(),
            "mean_bytes": rounded(self.size.mean(), 1),
            "frames_per_second": self.throughput.round(),
            "gigabits_per_second": self.gigabits(),
            "percent_of_line": self.percent_of_line(),
            "limit": self.limit.name(),
            "latency_us": Value::from_iter(latencies),
            "latency_trial": self.latency_trial.as_ref().map(|last| describe(self.throughput, last)),
            "trials": Value::from_iter(trials),
        })
    }

    fn line(&self) -> Value {
        let mut line = json!({
            "size": self.size.to_string(),
            "Mpps": format!("{:.4}", self.throughput / 1e6),
            "Gbit/s": format!("{:.3}", self.gigabits()),
            "%line": self.percent_of_line(),
            "limit": self.limit.name(),
        });
        for (name, percentile) in PERCENTILES {
            line[name] = self.latency(percentile).into();
        }
        line["repeat"] = self.latency_trial.as_ref().map(verdict).into();
        line
    }
}

pub fn verdict(outcome: &Outcome) -> &'static str {
    outcome.failure.map_or("passed", Limit::name)
}

fn describe(rate: f64, outcome: &Outcome) -> Value {
    json!({
        "intended": rate.round(),
        "achieved": outcome.achieved.round(),
        "sent": outcome.sent,
        "received": outcome.received,
        "damaged": outcome.damaged,
        "worst_lag_us": outcome.worst_lag.as_micros() as u64,
        "verdict": verdict(outcome),
    })
}

fn rounded(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals)
}

pub fn print(rows: &[Row]) {
    crate::table::print(&Vec::from_iter(rows.iter().map(Row::line)));
    println!("\nLatency is in microseconds, from a repeat at the throughput.");
    if rows.iter().flat_map(|row| &row.latency_trial).any(|repeat| repeat.failure.is_some()) {
        println!("Where the repeat did not pass, the rate is unconfirmed; raise --seconds.");
    }
    for (at, row) in rows.iter().enumerate() {
        if rows[..at].iter().all(|earlier| earlier.limit != row.limit) {
            println!("{}: {}.", row.limit.name(), row.limit.meaning());
        }
    }
}
