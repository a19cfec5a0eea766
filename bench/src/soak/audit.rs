//! The checks at the end, when the abuse and the traffic have stopped.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, ensure};
use gsmp::Endpoint;

use super::network::LINKS;
use super::rig::{LinkCounts, Rig, eventually};
use super::traffic::LENGTHS;

/// Few enough that no ring or queue overflows.
const PROBES_AT_ONCE: usize = 32;
/// Enough for an empty policer to allow a probe.
const TIME_TO_REFILL: Duration = Duration::from_millis(200);

/// Waits until every frame is accounted for and every buffer is back.
pub async fn settle(rig: &Rig) -> Result<admin::Counters> {
    tokio::select! {
        fault = rig.keep_receiving() => Err(fault),
        counters = eventually(async || balanced_counters(rig)) => counters,
    }
}

fn balanced_counters(rig: &Rig) -> Result<admin::Counters> {
    let counters = rig.counters()?;
    for link in LINKS {
        let sent = rig.traffic.borrow().ends[&link].sent;
        let input = LinkCounts::of(&counters, link).input;
        ensure!(sent == input, "link {link}: {sent} sent, but the switch counts {input}");
        rig.check_output(&counters, link)?;
    }
    let unaccounted = counters.unaccounted();
    ensure!(unaccounted == 0, "the switch's own counters are out by {unaccounted} frames");
    for admin::Pool { device, buffers, free, .. } in &counters.pools {
        ensure!(free == buffers, "{device} has {free} of its {buffers} buffers");
    }
    Ok(counters)
}

/// Compares what the switch reports with the model, and says how many connections there are.
pub async fn compare_reports(rig: &Rig) -> Result<usize> {
    let mut reported = BTreeMap::new();
    for port in rig.daemon.client.ports().await? {
        for mut record in rig.daemon.client.connections(port.port).await? {
            record.branches.sort();
            reported.insert(Endpoint::new(port.port, record.label), record.branches);
        }
    }
    let count = reported.len();
    for connection in &rig.traffic.borrow().connections {
        let (input, expected) = (connection.input.endpoint(), connection.outputs());
        let found = reported.remove(&input).unwrap_or_default();
        ensure!(found == expected, "{input} leads to {found:?}, and should to {expected:?}");
    }
    ensure!(reported.is_empty(), "the switch has connections that nobody made: {reported:?}");
    Ok(count)
}

/// Sends a frame down each connection, even those that are deleted. Each branch that exists must
/// give one, and no other any. Says how many did.
pub async fn probe(rig: &Rig) -> Result<u64> {
    tokio::time::sleep(TIME_TO_REFILL).await;
    let count = rig.traffic.borrow().connections.len();
    for connection in &mut rig.traffic.borrow_mut().connections {
        connection.branches.iter_mut().for_each(|branch| branch.received = 0);
    }
    for index in 0..count {
        let is_sent = rig.traffic.borrow_mut().send(index, LENGTHS.start);
        ensure!(is_sent, "an idle link refuses a frame");
        if (count - 1 - index).is_multiple_of(PROBES_AT_ONCE) {
            settle(rig).await?;
        }
    }
    let mut arrived = 0;
    for connection in &rig.traffic.borrow().connections {
        for branch in &connection.branches {
            let (received, expected) = (branch.received, u64::from(branch.exists()));
            let (input, output) = (connection.input.endpoint(), branch.output.endpoint());
            ensure!(received == expected, "{input} gave {received} at {output}, not {expected}");
            arrived += received;
        }
    }
    Ok(arrived)
}
