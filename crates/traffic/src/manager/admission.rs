//! Whether a frame is taken: its flow's policers, the discard rules, and the congestion mark.

use super::{Backlog, Manager, flow_at};
use crate::{Action, Flow, Medium, Nanos, Part, SHAPER_BUFFER, SHAPER_SIZE};

/// What the input knows of a frame.
#[derive(Debug, Clone, Copy, Default)]
pub struct Hints {
    /// It is among the first to be discarded.
    pub is_eligible: bool,
    /// It is a cell of a merged channel, where a frame without its last cell would harm the next.
    pub is_merged: bool,
    /// It is a cell of a path, whose channels interleave their frames.
    pub is_of_path: bool,
}

/// Why a frame is not taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    /// It exceeds a policer.
    Policed,
    /// Its room or its shaper is full, or for this frame too full.
    Full,
    /// Its AAL5 frame is discarded.
    Packet,
}

impl<M: Medium> Manager<M> {
    /// Takes a frame of a flow, or hands it back.
    pub fn offer(
        &mut self,
        frame: M::Frame,
        number: u32,
        hints: Hints,
        front: Backlog,
        now: Nanos,
    ) -> Result<(), (M::Frame, Refusal)> {
        let class = flow_at(&mut self.pages, number).map_or(0, |flow| flow.settings.class);
        let outcome = self.admit(frame, number, hints, front, now);
        for number in [number, class].into_iter().filter(|&number| number != 0) {
            if let Some(Flow { counters, .. }) = flow_at(&mut self.pages, number) {
                counters.arrived += 1;
                counters.discards += u64::from(outcome.is_err());
            }
        }
        outcome
    }

    fn admit(
        &mut self,
        mut frame: M::Frame,
        number: u32,
        hints: Hints,
        front: Backlog,
        now: Nanos,
    ) -> Result<(), (M::Frame, Refusal)> {
        let mut settings =
            flow_at(&mut self.pages, number).map(|flow| flow.settings).unwrap_or_default();
        let mut unit = self.medium.unit(&frame);
        unit.is_eligible |= hints.is_eligible;
        settings.discards_packets |= hints.is_merged;
        if hints.is_of_path {
            unit.part = Part::Whole;
        }
        let leader = if settings.class == 0 { number } else { settings.class };
        let (mut room, mut shaper_len, mut action) = (settings.room, None, Action::Pass);
        if let Some(lead) = flow_at(&mut self.pages, leader) {
            room = room.or(lead.settings.room);
            if let Some(regulator) = &mut lead.regulator {
                for policer in &mut regulator.settings.policers {
                    if action != Action::Discard {
                        action = action.max(policer.police(unit, now));
                        unit.is_eligible |= action != Action::Pass;
                    }
                }
                shaper_len = regulator.settings.shapes().then(|| regulator.frames.len());
            }
        }
        match action {
            // The last cell of a frame that has begun to leave keeps the rest apart from the next.
            Action::Discard
                if !(settings.discards_packets
                    && flow_at(&mut self.pages, number)
                        .is_some_and(|flow| flow.fate.spares(unit))) =>
            {
                return Err((frame, Refusal::Policed));
            }
            Action::Tag => self.medium.tag(&mut frame),
            _ => {}
        }

        // A shaper is a room of the default kind in front of the real one.
        let room = room.unwrap_or(0);
        let mut limits = self.rooms.get(room).settings;
        let mut is_congested = self.is_congested(room, front);
        let (len, has_room) = match shaper_len {
            None => self.occupancy(room, front),
            Some(len) => {
                (limits.size, limits.threshold) = (SHAPER_SIZE as u16, SHAPER_SIZE as u16 / 4 * 3);
                is_congested |= len > SHAPER_SIZE / 4;
                (len, len < SHAPER_SIZE.min(SHAPER_BUFFER - self.shaped))
            }
        };
        let is_welcome =
            match (unit.is_eligible || settings.discards_all, settings.discards_packets) {
                (true, _) => len < limits.threshold.into(),
                // Later than the eligible ones, and early enough that the frame may still fit.
                (false, true) => len < limits.threshold.midpoint(limits.size).into(),
                (false, false) => true,
            };
        match flow_at(&mut self.pages, number)
            .filter(|_| settings.discards_packets || limits.discards_packets)
        {
            Some(flow) => {
                if !flow.fate.admits(unit, is_welcome, has_room) {
                    return Err((frame, Refusal::Packet));
                }
            }
            None => {
                if !(is_welcome && has_room) {
                    return Err((frame, Refusal::Full));
                }
            }
        }

        if settings.marks && is_congested {
            self.medium.mark(&mut frame);
            self.marks += 1;
        }
        let entered = if shaper_len.is_some() {
            self.hold(frame, leader, room, now)
        } else {
            self.enter(frame, room)
        };
        entered.map_err(|frame| (frame, Refusal::Full))
    }
}
