//! The feed behind `gsmpctl top`.
//!
//! The packet path keeps no ranking. Each connection's count is read a few at a time, and compared
//! with the reading before.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::{Duration, Instant};

use admin::feed::{ConnectionRates, PortRates, Rates};
use agent::inspect::{Position, Walk};
use anyhow::Result;
use dataplane::{Count, DropReason, Load, PortCounters};
use gsmp::{Endpoint, LineStatus, PortRecord, PortStatus};

use super::Replies;
use crate::counters::{complete, device_drops};
use crate::inventory::Inventory;

const SHORTEST_PERIOD: Duration = Duration::from_millis(10);
const MAX_LISTED: usize = 1000;
/// The readings that are asked for before the first is awaited.
const READINGS: usize = 32;

struct Sample {
    time: Instant,
    loads: Vec<Load>,
    ports: Vec<(PortRecord, PortCounters)>,
    /// Those that have ever had a frame, in order.
    connections: Vec<(Position, Count)>,
}

pub async fn feed(
    period: Duration,
    listed: usize,
    inventory: &Inventory,
    replies: &mut Replies,
) -> Result<()> {
    let mut before = Sample::take(inventory).await;
    loop {
        tokio::time::sleep_until((before.time + period.max(SHORTEST_PERIOD)).into()).await;
        let after = Sample::take(inventory).await;
        replies.item(after.rates(&before, listed.min(MAX_LISTED), inventory).await)?;
        replies.send().await?;
        before = after;
    }
}

/// What a count has gained. One that has fallen belongs to something new.
fn gain(before: u64, after: u64) -> u64 {
    after.checked_sub(before).unwrap_or(after)
}

impl Sample {
    async fn take(inventory: &Inventory) -> Self {
        let (ports, loads, time) = (inventory.ports().await, inventory.loads(), Instant::now());
        let (mut walk, mut connections) = (Walk::default(), Vec::new());
        loop {
            let readings: Vec<_> = inventory.agent.with(|switch| {
                std::iter::from_fn(|| switch.read_arrivals(&mut walk)).take(READINGS).collect()
            });
            if readings.is_empty() {
                return Self { time, loads, ports, connections };
            }
            for (positions, reading) in readings {
                let counted = positions.into_iter().zip(complete(reading).await);
                connections.extend(counted.filter(|(_, count)| count.frames > 0));
            }
        }
    }

    async fn rates(&self, before: &Self, listed: usize, inventory: &Inventory) -> Rates {
        let (time, mut rates) = (self.time - before.time, Rates::default());
        let seconds = time.as_secs_f64();
        rates.seconds = seconds;
        rates.workers = inventory.worker_rates(&before.loads, &self.loads, time);
        rates.ports = self.ports.iter().map(|port| before.port_rates(port, seconds)).collect();

        let (mut busiest, mut earlier) = (BinaryHeap::new(), before.connections.iter().peekable());
        for (done, &(position, count)) in self.connections.iter().enumerate() {
            while earlier.next_if(|(other, _)| *other < position).is_some() {}
            let old = earlier.next_if(|(other, _)| *other == position).map(|&(_, old)| old);
            let old = old.unwrap_or_default();
            if count != old {
                rates.active_connections += 1;
                let (frames, bytes) =
                    (gain(old.frames, count.frames), gain(old.bytes, count.bytes));
                busiest.push((Reverse(frames), position, bytes));
            }
            if busiest.len() > listed {
                busiest.pop();
            }
            if done % 16_384 == 0 {
                tokio::task::yield_now().await;
            }
        }
        inventory.agent.with(|switch| {
            [rates.total_connections, ..] = switch.totals();
            for (Reverse(frames), position, bytes) in busiest.into_sorted_vec() {
                let Some((input, outputs)) = switch.connection_at(position) else { continue };
                let mut connection = ConnectionRates::default();
                connection.input = input.to_string();
                connection.outputs = outputs.iter().map(Endpoint::to_string).collect();
                connection.frames = frames as f64 / seconds;
                connection.bits = 8.0 * bytes as f64 / seconds;
                rates.connections.push(connection);
            }
        });
        rates
    }

    fn port_rates(&self, (record, after): &(PortRecord, PortCounters), seconds: f64) -> PortRates {
        let before = self.ports.iter().find(|(other, _)| other.port == record.port);
        let rate = |count: fn(&PortCounters) -> u64| {
            gain(before.map_or(0, |(_, before)| count(before)), count(after)) as f64 / seconds
        };
        let mut rates = PortRates::default();
        (rates.port, rates.queued) = (record.port.0, after.queued);
        rates.state = match (record.status, record.line_status) {
            (PortStatus::AVAILABLE, LineStatus::DOWN) => "down".into(),
            (status, _) => status.to_string(),
        };
        rates.input_frames = rate(|port| port.input.frames);
        rates.input_bits = 8.0 * rate(|port| port.input.bytes);
        rates.output_frames = rate(|port| port.output.frames);
        rates.output_bits = 8.0 * rate(|port| port.output.bytes);
        rates.drops = rate(|port| {
            let own = DropReason::ALL.iter().map(|&reason| port.dropped(reason));
            own.chain(device_drops(port.losses).map(|(_, frames)| frames)).sum()
        });
        rates
    }
}
