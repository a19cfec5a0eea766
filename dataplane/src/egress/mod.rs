//! All that leaves a worker: frames to the ports' outputs, buffers to their pools, and notices to
//! the agent.

mod branches;
mod cells;

use std::time::Instant;

use dpdk::{Drain, MAX_DEVICES, Mbuf, TxQueue};
use traffic::Nanos;

use crate::buffers::Buffers;
use crate::notices::Notices;
use crate::output::{Devices, Output};
use crate::peers::Strays;
use crate::tap::{Recorder, Step};
use crate::{Count, MAX_PORTS, PortId, boxed_array};

/// The most copies that wait for a flush. Buffers beyond what the worker's cache in the pool holds would
/// come from the pool itself, which hands out those that were used longest ago.
const COPIES: usize = 240;

/// A worker's time. Plain forwarding never reads it.
#[derive(Clone, Copy)]
pub(crate) struct Clock(Instant);

impl Clock {
    pub fn now(self) -> Nanos {
        self.0.elapsed().as_nanos() as Nanos
    }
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
    /// The copies that have been made since the last flush.
    copies: usize,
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
            copies: 0,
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

    /// Flushes if many copies are waiting.
    #[inline(always)]
    pub fn made_copies(&mut self, count: usize) {
        self.copies += count;
        if self.copies > COPIES {
            self.flush();
        }
    }

    /// Offers each port's frames to its sink, and says whether any moved.
    #[inline]
    pub fn flush(&mut self) -> bool {
        let mut moved = false;
        (self.time, self.copies) = (None, 0);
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
