//! All that leaves a worker: frames to the ports' outputs, buffers to their pools, and notices to
//! the agent.

use std::time::Instant;

use dpdk::{Drain, MAX_DEVICES, Mbuf, Mempool, TxQueue};
use pseudowire::cell::{self, Cell, Header};

use crate::buffers::Buffers;
use crate::input::Input;
use crate::notices::Notices;
use crate::output::{Arrival, Devices, Output, Parcel};
use crate::peers::Strays;
use crate::table::Entry;
use crate::tap::{Recorder, Step};
use crate::{Branch, CellLabel, Count, DropReason, Lane, MAX_PORTS, PortId, Route, boxed_array};
use traffic::{Action, Hints, Nanos, Unit};

/// A worker's time. Plain forwarding never reads it.
#[derive(Clone, Copy)]
pub(crate) struct Clock(Instant);

impl Clock {
    pub fn now(self) -> Nanos {
        self.0.elapsed().as_nanos() as Nanos
    }
}

/// What its input says of a frame.
#[derive(Clone, Copy)]
struct Origin {
    /// Whether it is among the first to be discarded.
    is_eligible: bool,
    /// See [`Input::is_spread`].
    is_spread: bool,
}

pub(crate) struct Egress {
    ports: Box<[Option<Box<Output>>; MAX_PORTS]>,
    pub devices: Devices,
    /// The ports to flush. It has room for all.
    busy: Vec<PortId>,
    pub buffers: Buffers,
    pub notices: Notices,
    pub recorder: Recorder,
    pub strays: Strays,
    pub clock: Clock,
    /// The time of this round, once something has needed it.
    time: Option<Nanos>,
}

impl Egress {
    pub fn new(notices: Notices) -> Self {
        Self {
            ports: boxed_array(),
            devices: [const { None }; MAX_DEVICES],
            busy: Vec::with_capacity(MAX_PORTS),
            buffers: Buffers::default(),
            notices,
            recorder: Recorder::default(),
            strays: Strays::default(),
            clock: Clock(Instant::now()),
            time: None,
        }
    }

    #[inline(always)]
    pub fn output(&mut self, port: PortId) -> Option<&mut Output> {
        self.ports[port.index()].as_deref_mut()
    }

    /// The same for all frames until the next [`flush`](Self::flush).
    #[inline(always)]
    pub fn now(&mut self) -> Nanos {
        *self.time.get_or_insert_with(|| self.clock.now())
    }

    /// Puts a cell or a frame through its connection's policer, if there is one, and counts a discard.
    #[inline(always)]
    pub fn police(&mut self, entry: &Entry, unit: Unit, input: &mut Input) -> Action {
        let Route::Controlled(controls) = &entry.route else { return Action::Pass };
        let action = controls.policer.borrow_mut().police(unit, self.now());
        if action == Action::Discard {
            input.drops.record(DropReason::Policed, 1);
            entry.count(|tally| tally.discards += 1);
        }
        action
    }

    /// Exchanges the port's output with `output`.
    pub fn exchange(&mut self, port: PortId, output: &mut Option<Box<Output>>) {
        std::mem::swap(&mut self.ports[port.index()], output);
        self.notices.forget(port);
        self.busy.retain(|&other| other != port);
        self.list(port);
    }

    #[inline(always)]
    fn list(&mut self, port: PortId) {
        if let Some(output) = self.output(port).filter(|output| !output.is_listed) {
            output.is_listed = true;
            self.busy.push(port);
        }
    }

    /// See [`Output::push_run`].
    #[inline(always)]
    pub fn send_run(&mut self, port: PortId, frames: &mut Drain<'_>, run: Count) {
        if let Some(output) = self.output(port) {
            output.push_run(frames, run);
        }
        self.list(port);
    }

    /// Queues a tree's frame that is ready to leave, or counts why not. Says which.
    #[inline(always)]
    pub fn send_copy(&mut self, port: PortId, frame: Mbuf, entry: &Entry) -> bool {
        let Some(output) = &mut self.ports[port.index()] else { return false };
        // Copies are made faster than frames arrive, and their buffers should stay in the cache.
        if output.has_just_a_burst() || output.admission(false).is_err() {
            output.flush(&mut self.devices, || self.clock.now());
        }
        if let Err(reason) = output.admission(false) {
            self.count_drop(port, reason, 1, entry);
            self.buffers.discard(frame);
            return false;
        }
        output.push(frame);
        self.list(port);
        true
    }

    /// See [`Output::push_express`].
    pub fn send_express(&mut self, port: PortId, frame: Mbuf) {
        let Some(output) = &mut self.ports[port.index()] else { return };
        self.recorder.note_frame(Step::Sent, port, output.kind, &[frame.data()]);
        if let Err((frame, reason)) = output.push_express(frame) {
            self.recorder.retract();
            self.recorder.note(Step::Dropped(reason, 1), port);
            self.buffers.discard(frame);
        }
        self.list(port);
    }

    /// Sends a frame of the agent's. `None` stands for one that found no buffer.
    pub fn originate(&mut self, port: PortId, frame: &mut Option<Mbuf>) {
        let Some(output) = &mut self.ports[port.index()] else { return };
        let is_watched = self.recorder.watches(1);
        if is_watched {
            let bytes = frame.as_ref().map_or(&[][..], Mbuf::data);
            self.recorder.begin(Step::Originated, port, output.kind, bytes);
        }
        match output.originate(frame.as_ref()) {
            Ok(()) => frame.take().into_iter().for_each(|frame| self.send_express(port, frame)),
            Err(reason) => self.recorder.note(Step::Dropped(reason, 1), port),
        }
        if is_watched {
            self.recorder.end();
        }
    }

    /// Sends `frame` down each branch, as `rewrite` makes it from the branch's labels: a copy to all
    /// but the last, which gets the frame itself. If that one drops it, it is handed back.
    #[inline(always)]
    #[must_use]
    pub fn replicate(
        &mut self,
        frame: Mbuf,
        entry: &Entry,
        is_eligible: bool,
        input: &mut Input,
        rewrite: impl Fn(&mut Mbuf, &[u32], &Output) -> Result<(), DropReason>,
    ) -> Option<(Mbuf, DropReason)> {
        let origin = Origin { is_eligible, is_spread: input.is_spread };
        let (port, labels, lane) = match entry.route.bare() {
            Route::Swap { port, label } => (*port, std::slice::from_ref(label), Lane::default()),
            Route::Managed { port, label, lane } => (*port, std::slice::from_ref(label), *lane),
            Route::Tree(branches) => {
                let (last, others) = branches.split_last()?;
                input.copies += others.len() as u64;
                for &Branch { port, ref labels, lane } in others {
                    let Some(copy) = self.buffers.copy(frame.data(), input.pool) else {
                        self.count_drop(port, DropReason::NoBuffer, 1, entry);
                        continue;
                    };
                    if let Some((copy, _)) =
                        self.send(copy, (port, lane), origin, entry, |copy, output| {
                            rewrite(copy, labels, output)
                        })
                    {
                        self.buffers.discard(copy);
                    }
                }
                (last.port, &last.labels[..], last.lane)
            }
            _ => return Some((frame, DropReason::InvalidLabel)),
        };
        self.send(frame, (port, lane), origin, entry, |frame, output| {
            rewrite(frame, labels, output)
        })
    }

    /// Queues the frame, or counts why not and hands it back.
    #[inline(always)]
    fn send(
        &mut self,
        mut frame: Mbuf,
        (port, mut lane): (PortId, Lane),
        Origin { is_eligible, is_spread }: Origin,
        entry: &Entry,
        rewrite: impl FnOnce(&mut Mbuf, &Output) -> Result<(), DropReason>,
    ) -> Option<(Mbuf, DropReason)> {
        if lane.is_passive && self.output(port)?.is_idle() {
            lane.flow = 0;
        }
        let admission = self.admit(port, |output| {
            if lane.flow == 0 { output.admission(is_eligible) } else { output.parcel_admission(1) }
        });
        // No route names a port that is gone: its branches are deleted first.
        let output = self.ports[port.index()].as_mut()?;
        let arrival = lane.marks.then(|| Arrival::of(frame.data()));
        let rewritten = admission.and_then(|()| rewrite(&mut frame, output));
        if let Err(reason) = rewritten.and_then(|()| {
            arrival.map_or(Ok(()), |arrival| output.format.carry(arrival, frame.data_mut()))
        }) {
            self.count_drop(port, reason, 1, entry);
            return Some((frame, reason));
        }
        let len = frame.frame_len();
        if lane.flow != 0 {
            return self.offer(
                Parcel { frame, flow: lane.flow, hints: Hints { is_eligible, ..Hints::default() } },
                port,
                len,
                is_spread,
                entry,
            );
        }
        entry.count(|tally| tally.left(len));
        self.recorder.note_frame(Step::Sent, port, output.kind, &[frame.data()]);
        output.push(frame);
        self.list(port);
        None
    }

    /// Asks the port, and if it says no, flushes it and asks again.
    #[inline(always)]
    fn admit(
        &mut self,
        port: PortId,
        ask: impl Fn(&Output) -> Result<(), DropReason>,
    ) -> Result<(), DropReason> {
        let output = self.ports[port.index()].as_mut().ok_or(DropReason::OutOfService)?;
        ask(output).or_else(|_| {
            output.flush(&mut self.devices, || self.clock.now());
            ask(output)
        })
    }

    /// Gives the port's traffic manager a frame that counts for `len` bytes, or counts why not and
    /// hands it back.
    #[inline(never)]
    fn offer(
        &mut self,
        parcel: Parcel,
        port: PortId,
        len: usize,
        is_spread: bool,
        entry: &Entry,
    ) -> Option<(Mbuf, DropReason)> {
        let (now, is_merged) = (self.now(), parcel.hints.is_merged);
        let output = self.ports[port.index()].as_mut()?;
        self.recorder.note_frame(Step::Sent, port, output.kind, &[parcel.frame.data()]);
        let refused = output.offer(parcel, now).err();
        // A merged frame is handed over whole.
        if output.is_due() && !is_merged {
            output.flush(&mut self.devices, || self.clock.now());
        }
        match refused {
            // The flow has counted it, and cannot tell this worker's refusals from those that it
            // is asked for on behalf of the others.
            Some((_, reason)) if is_spread => {
                self.recorder.retract();
                self.count_port_drop(port, reason, 1);
                entry.count(|tally| tally.left(len));
            }
            Some((_, reason)) => {
                self.recorder.retract();
                self.count_drop(port, reason, 1, entry)
            }
            None => entry.count(|tally| tally.left(len)),
        }
        self.list(port);
        refused
    }

    /// Says whether the port takes this many cells in a row, and otherwise counts them as dropped.
    #[inline(always)]
    pub fn admit_cells(
        &mut self,
        (port, flow): (PortId, u32),
        cells: usize,
        is_eligible: bool,
        entry: &Entry,
    ) -> bool {
        let admission = self.admit(port, |output| match flow {
            0 => output.cell_admission(cells, is_eligible),
            _ if output.is_due() => Err(DropReason::QueueFull),
            _ => output.parcel_admission(cells),
        });
        admission.map_err(|reason| self.count_drop(port, reason, cells, entry)).is_ok()
    }

    /// Queues a copy of a cell that has been [admitted](Self::admit_cells), or counts why not.
    #[inline(always)]
    pub fn send_cell(
        &mut self,
        (port, flow): (PortId, u32),
        label: CellLabel,
        cell: &Cell,
        is_eligible: bool,
        entry: &Entry,
        pool: Mempool,
    ) {
        let Some(output) = &mut self.ports[port.index()] else { return };
        let mut cell = *cell;
        let header = label.translate(Header::of(&cell));
        cell[..4].copy_from_slice(&header.0.to_be_bytes());
        let fill = |slots: &mut [Cell]| {
            slots[0] = cell;
            1
        };
        if flow == 0 && output.pack_cells(|| self.buffers.take(pool), fill).is_some() {
            self.recorder.note_frame(Step::Sent, port, output.kind, &[&output.cell_front, &cell]);
            entry.count(|tally| tally.left(cell::LEN));
            self.list(port);
        } else if flow != 0
            && let Some(frame) =
                self.buffers.take(pool).and_then(|buffer| output.frame_cell(&cell, buffer))
        {
            let parcel = Parcel {
                frame,
                flow,
                hints: Hints {
                    is_eligible,
                    is_merged: label.merges(),
                    is_of_path: label.is_path(),
                },
            };
            if let Some((frame, _)) = self.offer(parcel, port, cell::LEN, false, entry) {
                self.buffers.discard(frame);
            }
        } else {
            self.count_drop(port, DropReason::NoBuffer, 1, entry);
        }
    }

    /// See [`Output::pack_cells`]. It packs none, and counts no drop, if the port takes none.
    #[inline(always)]
    pub fn pack_cells(
        &mut self,
        port: PortId,
        pool: Mempool,
        fill: impl FnOnce(&mut [Cell]) -> usize,
    ) -> usize {
        let output = self.ports[port.index()]
            .as_mut()
            .filter(|output| output.cell_admission(1, true).is_ok());
        let count = output.and_then(|output| output.pack_cells(|| self.buffers.take(pool), fill));
        self.list(port);
        count.unwrap_or(0)
    }

    fn count_port_drop(&mut self, port: PortId, reason: DropReason, count: usize) {
        self.recorder.note(Step::Dropped(reason, count as u64), port);
        if let Some(output) = self.output(port) {
            output.drops.record(reason, count);
        }
    }

    #[cold]
    pub fn count_drop(&mut self, port: PortId, reason: DropReason, count: usize, entry: &Entry) {
        self.count_port_drop(port, reason, count);
        if matches!(
            reason,
            DropReason::QueueFull
                | DropReason::NoBuffer
                | DropReason::Policed
                | DropReason::PacketDiscard
                | DropReason::NotEcnCapable
        ) {
            entry.count(|tally| tally.discards += count as u64);
        }
    }

    /// Offers each port's frames to its sink, and says whether any moved.
    #[inline]
    pub fn flush(&mut self) -> bool {
        let mut moved = false;
        self.time = None;
        self.busy.retain(|port| {
            self.ports[port.index()].as_mut().is_some_and(|output| {
                moved |= output.flush(&mut self.devices, || self.clock.now());
                output.is_listed = output.is_busy();
                output.is_listed
            })
        });
        moved
    }

    /// Takes back the buffers that idle devices still hold.
    pub fn reclaim(&mut self) {
        self.devices.iter_mut().flatten().for_each(TxQueue::reclaim);
    }
}
