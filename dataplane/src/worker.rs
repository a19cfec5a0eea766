//! A worker's loop: commands, then a burst from each device, then the outputs.

use std::collections::VecDeque;
use std::mem;

use dpdk::{Burst, MAX_DEVICES};

use crate::command::Command;
use crate::egress::Egress;
use crate::idle::Backoff;
use crate::input::{Ingress, Ingresses};
use crate::link::WorkerEnd;
use crate::load::Meter;
use crate::notices::Notices;
use crate::receiver::Receiver;
use crate::table::Table;
use crate::{BURST, Idle, MAX_PORTS, PortId, PortMode, boxed_array};

pub(crate) struct Worker {
    /// Each with its device's index. It has room for all devices.
    receivers: Vec<(usize, Box<Receiver>)>,
    inputs: Box<Ingresses>,
    /// The ports in internal loopback. It has room for all.
    looped: VecDeque<PortId>,
    egress: Egress,
}

impl Worker {
    /// Runs until the handle is dropped.
    pub fn run(mut link: WorkerEnd, notices: Notices, mut meter: Meter, idle: Idle) {
        let mut worker = Self {
            receivers: Vec::with_capacity(MAX_DEVICES),
            inputs: boxed_array(),
            looped: VecDeque::with_capacity(MAX_PORTS),
            egress: Egress::new(notices),
        };
        let mut burst = Burst::default();
        let mut backoff = Backoff::new(idle);
        while !link.is_abandoned() {
            let mut worked = link.serve(|command| _ = worker.apply(command));
            let mut frames = 0;
            for (_, receiver) in &mut worker.receivers {
                frames += receiver.poll(&mut burst, &mut worker.inputs, &mut worker.egress);
            }
            worked |= worker.poll_looped(&mut burst);
            worked |= worker.egress.flush();

            let Egress { notices, clock, .. } = &mut worker.egress;
            notices.tick(&mut worker.inputs, || clock.now());
            if mem::take(&mut notices.must_wake) {
                link.doorbell.ring();
            }
            if worked || frames > 0 {
                meter.worked(frames);
                backoff.worked();
            } else {
                meter.rested(|now| backoff.wait(now, || worker.egress.reclaim()));
            }
        }
    }

    /// Switches one burst of one port that is in internal loopback. However many frames circle, all
    /// loops together thus get no more of the worker than one device does.
    #[inline]
    fn poll_looped(&mut self, burst: &mut Burst<BURST>) -> bool {
        for _ in 0..self.looped.len() {
            self.looped.rotate_left(1);
            let (port, clock) = (self.looped[0], self.egress.clock);
            let (Some(input), Some(output)) =
                (&mut self.inputs[port.index()], self.egress.output(port))
            else {
                continue;
            };
            output.take_looped(burst, || clock.now());
            if !burst.is_empty() {
                burst.drain().for_each(|frame| input.receive_looped(frame, &mut self.egress));
                self.egress.buffers.release();
                return true;
            }
        }
        false
    }

    fn table(&mut self, port: PortId) -> Option<&mut Table> {
        Some(&mut self.inputs[port.index()].as_mut()?.table)
    }

    /// Stops early, with `None`, where the rest of the command is for another worker or there is
    /// nothing to change.
    fn apply(&mut self, command: &mut Command) -> Option<()> {
        match command {
            Command::Route { port, index, route, paging } => {
                let Ingress { table, input, cells } = self.inputs[port.index()].as_deref_mut()?;
                table.exchange(*index, route, paging)?;
                cells.as_mut()?.reroute(
                    *index,
                    route,
                    table.connection(*index),
                    input,
                    &mut self.egress,
                );
                self.egress.buffers.release();
            }
            Command::Graft { port, index, branch } => self.table(*port)?.graft(*index, **branch)?,
            Command::Prefix { port, change } => change.apply(&mut self.table(*port)?.prefixes)?,
            Command::StackedRoute { port, node, table } => {
                let stacked = &mut self.table(*port)?.stacked;
                if stacked.is_none() {
                    *stacked = table.take();
                }
                *node = stacked.as_mut()?.apply(node.take()?);
            }
            Command::Table { port, table } => {
                let ingress = self.inputs[port.index()].as_deref_mut()?;
                mem::swap(&mut ingress.table, table);
                ingress.cells.as_mut()?.forget(&mut ingress.input);
            }
            Command::Device { index, receiver, sender } => {
                mem::swap(&mut self.egress.devices[*index], sender);
                match receiver.take() {
                    Some(added) => self.receivers.push((*index, added)),
                    None => {
                        let at = self.receivers.iter().position(|(device, _)| device == index)?;
                        *receiver = Some(self.receivers.remove(at).1);
                    }
                }
            }
            Command::Port { port, input, output } => {
                self.egress.exchange(*port, output);
                self.looped.retain(|other| other != port);
                let added = input.is_some().then_some(*port);
                let slot = &mut self.inputs[port.index()];
                mem::swap(slot, input);
                let changed = &slot.as_ref().or(input.as_ref())?.input;
                let (_, receiver) =
                    self.receivers.iter_mut().find(|(d, _)| *d == changed.device)?;
                receiver.set_port(changed.settings.vlan, added);
                receiver.follow_modes(&self.inputs);
            }
            Command::State { port, state } => {
                let output = self.egress.output(*port)?;
                output.set_state(*state);
                self.looped.retain(|other| other != port);
                self.looped.extend(output.is_looped().then_some(*port));
                let input = &mut self.inputs[port.index()].as_mut()?.input;
                input.mode = state.mode;
                let device = input.device;
                self.receivers
                    .iter_mut()
                    .find(|(other, _)| *other == device)?
                    .1
                    .follow_modes(&self.inputs);
            }
            Command::Scheduled { port } => self.egress.output(*port)?.schedule(),
            Command::Room { port, number, settings } => {
                self.egress.output(*port)?.manager()?.set_room(*number, *settings)
            }
            Command::Flow { port, number, change, keeps_counters } => {
                let (flow, page) = &mut **change;
                self.egress.output(*port)?.manager()?.exchange_flow(
                    *number,
                    flow,
                    page,
                    *keeps_counters,
                )?;
            }
            Command::ReadFlow { port, number, counters, .. } => {
                *counters = self.egress.output(*port)?.manager()?.counters(*number)
            }
            Command::Send { port, frame } => {
                self.egress.originate(*port, frame);
                self.egress.buffers.release();
            }
            Command::Inject { port, frame } => {
                let ingress = self.inputs[port.index()]
                    .as_mut()
                    .filter(|port| port.input.mode == PortMode::Available)?;
                ingress.receive_looped(frame.take()?, &mut self.egress);
                self.egress.buffers.release();
            }
            Command::ReadPort { port, counters, .. } => {
                self.egress.output(*port)?.read(counters);
                self.inputs[port.index()].as_ref()?.read(counters);
            }
            Command::ReadConnection { port, query, .. } => {
                query.1 = self.table(*port)?.counters(query.0)?;
            }
            Command::ReadArrivals { port, keys, counts, .. } => {
                let table = self.table(*port)?;
                for (key, count) in keys.iter().zip(counts) {
                    *count = key.and_then(|key| table.counters(key)).unwrap_or_default().input;
                }
            }
            Command::Tap { id, tap } => self.egress.recorder.exchange(*id, tap),
        }
        Some(())
    }
}
