//! What the agent sets and reads of an output.

use super::pacer::Pacer;
use super::{Output, Sink};
use crate::port::Units;
use crate::{Count, DropReason, PortCounters, PortMode, PortState, ethernet};

impl Output {
    pub fn set_state(&mut self, state: PortState) {
        if state.rate != self.state.rate {
            self.pacer = state.rate.map(Pacer::new);
        }
        if state.mode != self.state.mode {
            self.drop_waiting(DropReason::OutOfService);
        } else if !state.line_up && self.state.line_up {
            self.drop_waiting(DropReason::LineDown);
        }
        self.state = state;
        if let Some(peer) = state.peer {
            self.framing.addresses[..6].copy_from_slice(&peer);
        }
        self.closed = match state.mode {
            PortMode::Available if !state.line_up => Some(DropReason::LineDown),
            PortMode::Available if !self.has_peer && state.peer.is_none() => {
                Some(DropReason::Unresolved)
            }
            PortMode::Unavailable | PortMode::ExternalLoop => Some(DropReason::OutOfService),
            _ => None,
        };
        let is_plain = self.closed.is_none() && self.framing.vlan.is_none();
        self.max_plain_len =
            if is_plain { (ethernet::HEADER + self.framing.mtu) as u32 } else { 0 };
        self.choose_way();
    }

    /// Notes that the port has flows from now on.
    pub fn schedule(&mut self) {
        if let Sink::Worker(handover) = &mut self.sink {
            handover.is_scheduled = true;
        }
        self.choose_way();
    }

    /// The cells of an AAL5 frame must not be mixed with another worker's.
    fn choose_way(&mut self) {
        if let Sink::Worker(handover) = &mut self.sink {
            handover.may_bypass = !handover.is_scheduled
                && (self.state.mode, self.state.rate, self.units)
                    == (PortMode::Available, None, Units::Frames);
        }
    }

    pub(super) fn drop_waiting(&mut self, reason: DropReason) {
        let waiting = self.waiting();
        self.admitted -= waiting;
        self.drops.record(reason, waiting.frames as usize);
        self.queue.clear();
        self.express.clear();
        match &mut self.sink {
            Sink::Worker(handover) => handover.staged.clear(),
            Sink::Device { manager, .. } => manager.clear(drop),
        }
        self.cell_room = 0;
    }

    fn waiting(&self) -> Count {
        let mut waiting = self.units.sum(self.queue.iter().chain(self.express.iter()));
        waiting += match &self.sink {
            Sink::Worker(handover) => {
                self.units.sum(handover.staged.iter().map(|parcel| &parcel.frame))
            }
            Sink::Device { manager, .. } => self.units.sum(manager.frames()),
        };
        waiting
    }

    pub fn read(&mut self, counters: &mut PortCounters) {
        let waiting = self.waiting();
        counters.queued = waiting.frames;
        counters.originated = self.originated;
        counters.drops += self.drops;
        counters.output = self.admitted;
        counters.output -= waiting;
        match &mut self.sink {
            Sink::Worker(handover) => counters.output -= handover.handed_over,
            Sink::Device { feeds, manager, .. } => {
                counters.marks = manager.marks();
                counters.queued +=
                    feeds.iter_mut().map(|feed| feed.waiting(self.units)).sum::<u64>();
            }
        }
    }
}
