//! The control side of the dataplane. It never waits: each change returns at once, and a
//! [`Ticket`] tells later whether it is in force.

mod reading;

use std::io;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use dpdk::{Device, DeviceConfig, Eal, MAX_DEVICES, Mbuf, RxQueue, TxQueue};
use traffic::{FLOW_PAGE, Flow, ROOM_BUFFER, RoomSettings, SHAPER_BUFFER};

use crate::command::Command;
use crate::exchange::{CONTROL_QUEUE, Exchange, HOST_QUEUE};
use crate::input::Ingress;
use crate::link::{Doorbell, HandleEnd, link};
use crate::load::{Gauges, Meter};
use crate::output::{EXPRESS, Handover, Output, QUEUE, Sink};
use crate::receiver::Receiver;
use crate::table::Table;
use crate::table::ledger::Ledger;
use crate::worker::Worker;
use crate::{
    Channel, Idle, InvalidLabels, Key, MAX_PORTS, Packet, PortId, PortSettings, PortState, Route,
    boxed_array,
};

/// A point in the sequence of all changes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(pub u64);

/// A device that the dataplane polls.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DeviceId(usize);

/// The pool size at which a device can still receive while each of `outputs` is stalled with its
/// buffers.
pub fn buffers_needed(outputs: usize, workers: usize) -> usize {
    const THREAD_CACHE: usize = 512;
    // Another worker has two rings, and a queue in front of each.
    let handed_over = if workers > 1 { 4 * QUEUE } else { 0 };
    let each_output =
        DeviceConfig::HELD_AFTER_SENDING + QUEUE + ROOM_BUFFER + SHAPER_BUFFER + handed_over;
    DeviceConfig::HELD_FOR_RECEIVING
        + (CONTROL_QUEUE + 3 * HOST_QUEUE + EXPRESS)
        + outputs * each_output
        + (workers + 1) * THREAD_CACHE
}

struct PortNotes {
    device: usize,
    worker: usize,
    ledger: Ledger,
    /// How many pages of flows its traffic manager has.
    flow_pages: usize,
    exchange: Exchange,
}

/// The running workers. Dropping it stops them.
pub struct Dataplane {
    links: Vec<HandleEnd>,
    threads: Vec<JoinHandle<()>>,
    /// Each with its worker's CPU.
    gauges: Vec<(usize, Arc<Gauges>)>,
    open_taps: usize,
    doorbell: Arc<Doorbell>,
    /// Each with its worker.
    devices: [Option<(Arc<Device>, usize)>; MAX_DEVICES],
    ports: Box<[Option<PortNotes>; MAX_PORTS]>,
    issued: Ticket,
}

impl Dataplane {
    /// Starts a worker on each of `cpus`, of which there must be at least one.
    pub fn start(eal: Eal, cpus: &[usize], idle: Idle) -> io::Result<Self> {
        let mut dataplane = Self {
            links: Vec::new(),
            threads: Vec::new(),
            gauges: Vec::new(),
            open_taps: 0,
            doorbell: Arc::new(Doorbell::new()?),
            devices: [const { None }; MAX_DEVICES],
            ports: boxed_array(),
            issued: Ticket::default(),
        };
        for &cpu in cpus {
            let (handle_end, worker_end, notices) = link(Arc::clone(&dataplane.doorbell));
            let gauges = Arc::<Gauges>::default();
            dataplane.gauges.push((cpu, Arc::clone(&gauges)));
            let (report, outcome) = mpsc::channel();
            let work = move || match eal.enter(cpu) {
                Ok(_lcore) => {
                    drop(report);
                    Worker::run(worker_end, notices, Meter::new(gauges), idle);
                }
                Err(error) => _ = report.send(error),
            };
            dataplane
                .threads
                .push(thread::Builder::new().name(format!("worker-{cpu}")).spawn(work)?);
            dataplane.links.push(handle_end);
            if let Ok(error) = outcome.recv() {
                return Err(io::Error::other(error));
            }
        }
        Ok(dataplane)
    }

    #[inline]
    fn send(&mut self, worker: usize, command: Command) {
        self.issued.0 += 1;
        self.links[worker].send(self.issued, command);
    }

    fn send_to_all(&mut self, mut command: impl FnMut() -> Command) {
        (0..self.links.len()).for_each(|worker| self.send(worker, command()));
    }

    /// Gives a device to the worker that has the fewest. `None` if there are too many.
    pub fn add_device(
        &mut self,
        device: Arc<Device>,
        rx: RxQueue,
        tx: TxQueue,
    ) -> Option<DeviceId> {
        let load =
            |worker: &usize| self.devices.iter().flatten().filter(|d| d.1 == *worker).count();
        let worker = (0..self.links.len()).min_by_key(load)?;
        let index = self.devices.iter().position(Option::is_none)?;
        self.devices[index] = Some((device, worker));
        let receiver = Some(Box::new(Receiver::new(rx)));
        self.send(worker, Command::Device { index, receiver, sender: Some(tx) });
        Some(DeviceId(index))
    }

    /// Adds a port without connections, whose line is down. `None` if there are too many.
    pub fn add_port(&mut self, device: DeviceId, settings: &PortSettings) -> Option<PortId> {
        let DeviceId(index) = device;
        let (device, owner) = self.devices[index].clone()?;
        let port = PortId(self.ports.iter().position(Option::is_none)? as u16);
        let (exchange, punts) = Exchange::new(settings);
        let input = Box::new(Ingress::new(port, index, &device, settings, punts));
        self.ports[port.index()] = Some(PortNotes {
            device: index,
            worker: owner,
            ledger: Ledger::default(),
            flow_pages: 0,
            exchange,
        });

        let output = |sink: Sink| Some(Box::new(Output::new(device.mac(), settings, sink)));
        let mut feeds = Vec::new();
        for worker in (0..self.links.len()).filter(|&worker| worker != owner) {
            let (handover, feed) = Handover::new();
            feeds.push(feed);
            self.send(
                worker,
                Command::Port { port, input: None, output: output(Sink::Worker(handover)) },
            );
        }
        let output = output(Sink::device(index, feeds, settings));
        self.send(owner, Command::Port { port, input: Some(input), output });
        Some(port)
    }

    /// Removes a port, which no route may name any more.
    pub fn remove_port(&mut self, port: PortId) {
        self.ports[port.index()] = None;
        self.send_to_all(|| Command::Port { port, input: None, output: None });
    }

    /// Removes a device that has no ports left. Once that is in force, its queues are dropped.
    pub fn remove_device(&mut self, DeviceId(index): DeviceId) {
        if let Some((_, worker)) = self.devices[index].take() {
            self.send(worker, Command::Device { index, receiver: None, sender: None });
        }
    }

    /// The next report of frames with invalid labels.
    pub fn take_notice(&mut self) -> Option<InvalidLabels> {
        self.links.iter_mut().find_map(|link| link.notices.pop().ok())
    }

    /// Whether packets of a port are waiting. Their arrival rings the doorbell.
    pub fn has_packets(&self, port: PortId, channel: Channel) -> bool {
        self.ports[port.index()].as_ref().is_some_and(|notes| notes.exchange.has_arrivals(channel))
    }

    /// The next of them.
    pub fn receive_packet(&mut self, port: PortId, channel: Channel) -> Option<Packet> {
        self.ports[port.index()].as_mut()?.exchange.receive(channel)
    }

    /// Sends a packet ahead of the port's switched frames, and says how many frames it takes.
    pub fn send_packet(&mut self, port: PortId, packet: &Packet) -> usize {
        self.pass_packet(port, packet, |frame| Command::Send { port, frame })
    }

    /// Switches a packet as if it had arrived on the port.
    pub fn inject_packet(&mut self, port: PortId, packet: &Packet) {
        self.pass_packet(port, packet, |frame| Command::Inject { port, frame });
    }

    fn pass_packet(
        &mut self,
        port: PortId,
        packet: &Packet,
        command: impl Fn(Option<Mbuf>) -> Command,
    ) -> usize {
        let Some(PortNotes { device, worker, exchange, .. }) = &self.ports[port.index()] else {
            return 0;
        };
        let frames = self.devices[*device]
            .as_ref()
            .map_or_else(Vec::new, |(device, _)| exchange.build(packet, device));
        let (worker, count) = (*worker, frames.len());
        frames.into_iter().for_each(|frame| self.send(worker, command(frame)));
        count
    }

    /// Tells the workers a port's state.
    pub fn set_state(&mut self, port: PortId, state: PortState) {
        self.send_to_all(|| Command::State { port, state });
    }

    /// Whether the limits on the port's table allow a new connection with this key.
    #[inline]
    pub fn has_room(&self, port: PortId, key: Key) -> bool {
        self.ports[port.index()].as_ref().is_some_and(|notes| notes.ledger.has_room(key))
    }

    /// Sets the route of what enters `port` with this key. Its branches must be to ports of the
    /// same kind.
    #[inline]
    pub fn set_route(&mut self, port: PortId, key: Key, route: Route) {
        let Some(PortNotes { worker, ledger, .. }) = &mut self.ports[port.index()] else { return };
        ledger.set_route(port, key, route, |command| {
            self.issued.0 += 1;
            self.links[*worker].send(self.issued, command);
        });
    }

    /// Makes, changes or removes a room of the port's traffic manager.
    pub fn set_room(&mut self, port: PortId, number: u16, settings: Option<RoomSettings>) {
        if let Some(notes) = &self.ports[port.index()] {
            self.send(notes.worker, Command::Room { port, number, settings });
        }
    }

    /// Replaces one of its flows. A number is first used only after all lower ones.
    pub fn set_flow(&mut self, port: PortId, number: u32, flow: Flow, keeps_counters: bool) {
        let Some(notes) = &mut self.ports[port.index()] else { return };
        let page = (number as usize / FLOW_PAGE == notes.flow_pages).then(Flow::page);
        notes.flow_pages += usize::from(page.is_some());
        let worker = notes.worker;
        self.send(
            worker,
            Command::Flow { port, number, change: Box::new((flow, page)), keeps_counters },
        );
    }

    /// Removes all routes of a port, and frees its table.
    pub fn clear_routes(&mut self, port: PortId) {
        let Some(notes) = &mut self.ports[port.index()] else { return };
        notes.ledger = Ledger::default();
        let (worker, table) = (notes.worker, Table::new(notes.exchange.settings.kind));
        self.send(worker, Command::Table { port, table });
    }

    /// The point after all changes so far.
    pub fn issued(&self) -> Ticket {
        self.issued
    }

    /// The point up to which all changes are in force, as of the last [`poll`](Self::poll).
    pub fn applied(&self) -> Ticket {
        let oldest = self.links.iter().filter_map(HandleEnd::oldest_unfinished).min();
        oldest.map_or(self.issued, |Ticket(oldest)| Ticket(oldest - 1))
    }

    /// Whether the caller should make no more changes for now. None is lost if it does.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.links.iter().any(HandleEnd::is_full)
    }

    /// Takes the workers' answers and passes them the new changes. Says whether any answered.
    pub fn poll(&mut self) -> bool {
        let mut answered = false;
        for (link, thread) in self.links.iter_mut().zip(&self.threads) {
            answered |= link.collect();
            if link.refill() {
                thread.thread().unpark();
            }
        }
        answered
    }

    /// Asks for a byte on the [doorbell](Self::doorbell) at the next answer. Returns false if one
    /// has come already, so that the caller must poll rather than sleep.
    pub fn arm_doorbell(&self) -> bool {
        self.doorbell.arm();
        !self.links.iter().any(HandleEnd::has_news)
    }

    /// A socket that does not block, for the caller to sleep on and to drain.
    pub fn doorbell(&self) -> io::Result<UnixStream> {
        self.doorbell.listener.try_clone()
    }
}

impl Drop for Dataplane {
    fn drop(&mut self) {
        self.links.clear();
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}
