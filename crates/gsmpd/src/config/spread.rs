//! The keys that share a port's device among workers.

use anyhow::Result;
use dataplane::{PortKind, Spread};
use dpdk::MAX_QUEUES;

use super::document::{Section, Value};

/// A list of CPUs, each of which is among `usable` and stands once.
pub(super) fn read_cores(
    table: &Section<'_>,
    usable: &[usize],
    whose: &str,
) -> Result<Option<Vec<usize>>> {
    let core = |value: &Value<'_>| match value.integer(0..=4095)? {
        cpu if usable.contains(&cpu) => Ok(cpu),
        cpu => Err(value.error(format_args!("{whose} CPU {cpu}; choose from {usable:?}"))),
    };
    match table.read_list("cores", core)? {
        Some(cores)
            if cores.is_empty() || (1..cores.len()).any(|at| cores[..at].contains(&cores[at])) =>
        {
            Err(table.error("cores", "list at least one CPU, and each only once"))
        }
        cores => Ok(cores),
    }
}

/// `workers` are the CPUs of the whole switch.
pub(super) fn read(port: &Section<'_>, kind: PortKind, workers: &[usize]) -> Result<Spread> {
    let mut spread = Spread::default();
    spread.cpus = read_cores(port, workers, "[dataplane] has no worker on")?.unwrap_or_default();
    spread.queues = port.read("queues", |value| value.integer(1..=MAX_QUEUES))?.unwrap_or(1).into();
    let by_label = |value: &Value<'_>| value.choice(&[("rss", false), ("label", true)]);
    spread.by_label = port.read("distribute", by_label)?.unwrap_or(false);
    let offered = if spread.cpus.is_empty() { workers.len() } else { spread.cpus.len() };
    spread.workers = if spread.by_label { offered } else { spread.queues };

    let (key, problem) = if spread.queues > offered {
        ("queues", format!("each needs a worker, and there are {offered}; list more `cores`"))
    } else if spread.cpus.len() > spread.workers {
        (
            "cores",
            "some would get no frames; set as many `queues`, or `distribute = \"label\"`".into(),
        )
    } else if kind != PortKind::Mpls && (spread.workers > 1 || spread.by_label) {
        let key = if spread.by_label { "distribute" } else { "queues" };
        (key, "a pseudowire has one label and one order, and so one worker; remove it".into())
    } else {
        return Ok(spread);
    };
    Err(port.error(key, problem))
}
