//! From a frame's connection to the outputs of its branches.

use dpdk::Mbuf;
use traffic::{Action, Hints, Unit};

use super::Egress;
use crate::input::Input;
use crate::output::{Arrival, Output, Parcel};
use crate::table::Entry;
use crate::tap::Step;
use crate::{Branch, DropReason, Lane, PortId, Route};

/// What its input says of a frame.
#[derive(Clone, Copy)]
struct Origin {
    /// Whether it is among the first to be discarded.
    is_eligible: bool,
    /// See [`Input::is_spread`].
    is_spread: bool,
}

impl Egress {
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
            tree @ Route::Tree(_) => {
                let (last, others) = tree.tree().split_last()?;
                self.made_copies(others.len());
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

    /// Rewrites and queues a tree's frame that fits its port, or counts why not. Says which.
    #[inline(always)]
    pub fn send_copy(
        &mut self,
        port: PortId,
        mut frame: Mbuf,
        entry: &Entry,
        rewrite: impl FnOnce(&mut Mbuf, &Output),
    ) -> bool {
        let Some(output) = self.ports[port.index()].as_deref_mut() else { return false };
        rewrite(&mut frame, output);
        if !output.is_listed || output.room() == 0 {
            return self.send_rare_copy(port, frame, entry);
        }
        output.push(frame);
        true
    }

    /// The first since the port was flushed, or one that finds it nearly full.
    #[inline(never)]
    fn send_rare_copy(&mut self, port: PortId, frame: Mbuf, entry: &Entry) -> bool {
        if let Err(reason) = self.admit(port, |output| output.admission(false)) {
            self.count_drop(port, reason, 1, entry);
            self.buffers.discard(frame);
            return false;
        }
        self.list(port);
        self.output(port).map(|output| output.push(frame)).is_some()
    }

    /// Asks the port, and if it says no, flushes it and asks again.
    #[inline(always)]
    pub(super) fn admit(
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
    pub(super) fn offer(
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
}
