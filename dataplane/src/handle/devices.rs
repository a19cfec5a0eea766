//! Devices and ports, and the workers that get them.

use std::sync::Arc;

use dpdk::{Device, DeviceConfig, RxQueue, TxQueue};
use traffic::{ROOM_BUFFER, SHAPER_BUFFER};

use super::{Dataplane, PortNotes, Shard};
use crate::command::Command;
use crate::exchange::{CONTROL_QUEUE, Exchange, HOST_QUEUE};
use crate::input::Ingress;
use crate::output::{EXPRESS, Handover, Output, QUEUE, Sink};
use crate::peers::{self, Peers};
use crate::receiver::Receiver;
use crate::table::ledger::Ledger;
use crate::{PortId, PortSettings};

/// A device that the dataplane polls.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DeviceId(usize);

/// How a device's frames are shared among workers. Only MPLS ports can have more than one.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Spread {
    /// Its receive queues, each of which has a worker.
    pub queues: usize,
    /// How many workers switch its frames: at least as many.
    pub workers: usize,
    /// Their CPUs. If there are none, those that have the fewest devices are chosen, on the device's
    /// own NUMA node as far as they go.
    pub cpus: Vec<usize>,
    /// Whether its frames are dealt out among them by label.
    pub by_label: bool,
}

impl Default for Spread {
    fn default() -> Self {
        Self { queues: 1, workers: 1, cpus: Vec::new(), by_label: false }
    }
}

impl Spread {
    /// The pool size at which the device can still receive while each of `outputs` is stalled with its
    /// buffers. The switch has `all_workers`.
    pub fn buffers_needed(&self, outputs: usize, all_workers: usize) -> usize {
        const THREAD_CACHE: usize = 512;
        // A worker that is not the output's has two rings, and a queue in front of each. Or it has a
        // transmit queue of its own, which holds no more.
        let handed_over = 4 * QUEUE * self.workers.min(all_workers - 1);
        let each_output =
            DeviceConfig::HELD_AFTER_SENDING + QUEUE + ROOM_BUFFER + SHAPER_BUFFER + handed_over;
        self.queues * DeviceConfig::HELD_FOR_RECEIVING
            + self.workers * (CONTROL_QUEUE + 3 * HOST_QUEUE + EXPRESS)
            + (self.workers - 1) * 2 * peers::RING
            + outputs * each_output
            + (all_workers + 1) * THREAD_CACHE
    }
}

/// [`Spread::buffers_needed`] for a device that has one of `workers`.
pub fn buffers_needed(outputs: usize, workers: usize) -> usize {
    Spread::default().buffers_needed(outputs, workers.max(1))
}

pub(super) struct DeviceNotes {
    pub device: Arc<Device>,
    /// Those that switch its frames. The first owns it, and has the traffic managers of its ports.
    workers: Vec<usize>,
}

impl Dataplane {
    /// Gives a device to the worker that has the fewest. `None` if there are too many.
    pub fn add_device(
        &mut self,
        device: Arc<Device>,
        rx: RxQueue,
        tx: TxQueue,
    ) -> Option<DeviceId> {
        self.add_spread_device(device, vec![rx], vec![tx], &Spread::default())
    }

    /// Gives a device to several. Its transmit queues go to them first, and then to the others.
    pub fn add_spread_device(
        &mut self,
        device: Arc<Device>,
        rx: Vec<RxQueue>,
        tx: Vec<TxQueue>,
        spread: &Spread,
    ) -> Option<DeviceId> {
        let index = self.devices.iter().position(Option::is_none)?;
        let ranking = self.rank_workers(device.node(), &spread.cpus);
        let workers = ranking.get(..spread.workers.max(rx.len()))?.to_vec();
        let peers = (workers.len() > 1).then(|| Peers::connect(workers.len(), spread.by_label));
        let (mut rx, mut tx, mut peers) =
            (rx.into_iter(), tx.into_iter(), peers.into_iter().flatten());
        for worker in ranking {
            let receiver =
                workers.contains(&worker).then(|| Box::new(Receiver::new(rx.next(), peers.next())));
            self.send(worker, Command::Device { index, receiver, sender: tx.next() });
        }
        self.devices[index] = Some(DeviceNotes { device, workers });
        Some(DeviceId(index))
    }

    /// All workers, the fittest for a device first.
    fn rank_workers(&self, node: Option<usize>, chosen: &[usize]) -> Vec<usize> {
        let mut ranking: Vec<usize> = (0..self.links.len()).collect();
        ranking.sort_by_cached_key(|&worker| {
            let cpu = self.gauges[worker].0;
            let devices = || self.devices.iter().flatten();
            (
                chosen.iter().position(|&other| other == cpu).unwrap_or(usize::MAX),
                node.is_some_and(|node| dpdk::node_of_cpu(cpu) != Some(node)),
                devices().filter(|notes| notes.workers.contains(&worker)).count(),
                devices().filter(|notes| notes.workers[0] == worker).count(),
            )
        });
        ranking
    }

    /// The CPUs that switch a device's frames.
    pub fn cpus_of(&self, DeviceId(index): DeviceId) -> Vec<usize> {
        let workers = self.devices[index].iter().flat_map(|notes| &notes.workers);
        workers.map(|&worker| self.gauges[worker].0).collect()
    }

    /// Removes a device that has no ports left. Once that is in force, its queues are dropped.
    pub fn remove_device(&mut self, DeviceId(index): DeviceId) {
        if self.devices[index].take().is_some() {
            self.send_to_all(|| Command::Device { index, receiver: None, sender: None });
        }
    }

    /// Adds a port without connections, whose line is down. `None` if there are too many.
    pub fn add_port(
        &mut self,
        DeviceId(index): DeviceId,
        settings: &PortSettings,
    ) -> Option<PortId> {
        let DeviceNotes { device, workers } = self.devices[index].as_ref()?;
        let port = PortId(self.ports.iter().position(Option::is_none)? as u16);
        let (mut shards, mut inputs) =
            (Vec::new(), Vec::from_iter(self.links.iter().map(|_| None)));
        for &worker in workers {
            let (exchange, punts) = Exchange::new(settings);
            let node = device.node().or_else(|| dpdk::node_of_cpu(self.gauges[worker].0));
            shards.push(Shard { worker, ledger: Ledger::new(node), exchange });
            let mut input = Box::new(Ingress::new(port, index, device, settings, punts));
            input.input.is_spread = workers.len() > 1;
            inputs[worker] = Some(input);
        }
        let (owner, mac, mut feeds) = (workers[0], device.mac(), Vec::new());
        self.ports[port.index()] = Some(PortNotes { device: index, shards, flow_pages: 0 });

        let output = |sink: Sink| Some(Box::new(Output::new(mac, settings, sink)));
        let owners_input = inputs[owner].take();
        for (worker, input) in inputs.into_iter().enumerate().filter(|&(worker, _)| worker != owner)
        {
            let (handover, feed) = Handover::new(index);
            feeds.push(feed);
            self.send(
                worker,
                Command::Port { port, input, output: output(Sink::Worker(handover)) },
            );
        }
        let output = output(Sink::device(index, feeds, settings));
        self.send(owner, Command::Port { port, input: owners_input, output });
        Some(port)
    }

    /// Removes a port, which no route may name any more.
    pub fn remove_port(&mut self, port: PortId) {
        self.ports[port.index()] = None;
        self.send_to_all(|| Command::Port { port, input: None, output: None });
    }
}
