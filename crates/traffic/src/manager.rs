//! One output's flows, shapers and rooms.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem;

use crate::rooms::Rooms;
use crate::store::{List, Store};
use crate::{
    Action, Bucket, FLOW_PAGE, Flow, FlowCounters, FlowPage, MAX_FLOWS, Medium, Nanos, PRIORITIES,
    Part, ROOM_BUFFER, RoomSettings, SHAPER_BUFFER, SHAPER_SIZE,
};

/// Each priority leaves so much of the rooms' buffer to the one above.
const HEADROOM: usize = 32;
/// A room holds at most this many times what is free.
const SHARE: usize = 2;
/// How much a shaper makes up for, whose worker was kept from running.
const CATCH_UP: Nanos = 100_000_000;
/// When a shaper tries again whose room was full.
const RETRY: Nanos = 100_000;

/// The port's own queue, which is the head of room 0.
#[derive(Debug, Clone, Copy, Default)]
pub struct Backlog {
    /// The frames in it.
    pub len: usize,
    /// Whether they were too many when the device was last offered them.
    pub is_congested: bool,
}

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

/// All that waits for one port, but for the port's own queue.
pub struct Manager<M: Medium> {
    medium: M,
    pages: Box<[Option<FlowPage>]>,
    /// Each frame with the number of its room.
    store: Store<(M::Frame, u16)>,
    rooms: Rooms,
    /// When each shaper that has frames sends next, and its flow.
    shapers: BinaryHeap<Reverse<(Nanos, u32)>>,
    shaped: usize,
    /// How often [`advance`](Self::advance) was called.
    round: u64,
    marks: u64,
}

fn flow_at(pages: &mut [Option<FlowPage>], number: u32) -> Option<&mut Flow> {
    pages.get_mut(number as usize / FLOW_PAGE)?.as_mut()?.get_mut(number as usize % FLOW_PAGE)
}

impl<M: Medium> Manager<M> {
    /// With the default rooms, and no flows.
    pub fn new(medium: M) -> Self {
        Self {
            medium,
            pages: (0..MAX_FLOWS / FLOW_PAGE).map(|_| None).collect(),
            store: Store::new(ROOM_BUFFER + SHAPER_BUFFER),
            rooms: Rooms::new(),
            shapers: BinaryHeap::with_capacity(SHAPER_BUFFER),
            shaped: 0,
            round: 1,
            marks: 0,
        }
    }

    /// Whether no frame waits.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.store.len() == 0
    }

    /// How many frames it has had its medium mark.
    pub fn marks(&self) -> u64 {
        self.marks
    }

    /// The frames that wait, in any order.
    pub fn frames(&self) -> impl Iterator<Item = &M::Frame> {
        self.store.items().map(|(frame, _)| frame)
    }

    /// Makes or changes a room, or with `None` removes one that is no default room. Its frames then go
    /// to the default room of its priority.
    pub fn set_room(&mut self, number: u16, settings: Option<RoomSettings>) {
        if let Some(settings) = settings {
            self.rooms.set(number, settings);
        } else if number >= PRIORITIES.into()
            && let Some(mut room) = self.rooms.take(number)
        {
            self.spill(&mut room.frames, Some(room.settings.priority.into()));
        }
    }

    /// Exchanges a flow with `flow`, having taken `page` if that is for it. The counters stay if
    /// `is_change`. What a shaper holds goes to its successor, or else at once to the rooms.
    pub fn exchange_flow(
        &mut self,
        number: u32,
        flow: &mut Flow,
        page: &mut Option<FlowPage>,
        is_change: bool,
    ) -> Option<()> {
        let place = self.pages.get_mut(number as usize / FLOW_PAGE)?;
        if place.is_none() {
            *place = page.take();
        }
        let new = flow_at(&mut self.pages, number)?;
        mem::swap(new, flow);
        if is_change {
            (new.counters, new.fate) = (flow.counters, flow.fate);
        }
        let old = flow.regulator.as_mut()?;
        if let Some(new) = &mut new.regulator {
            new.settings
                .policers
                .iter_mut()
                .zip(&old.settings.policers)
                .for_each(|(new, old)| new.succeed(old));
            new.settings
                .shaper
                .iter_mut()
                .zip(&old.settings.shaper)
                .for_each(|(new, old)| new.succeed(old));
            if new.settings.shapes() {
                mem::swap(&mut new.frames, &mut old.frames);
            }
        }
        let next = new
            .regulator
            .as_ref()
            .filter(|new| new.frames.len() > 0)
            .map(|new| ready(&new.settings.shaper));
        self.shapers.retain(|&Reverse((_, other))| other != number);
        self.shapers.extend(next.map(|time| Reverse((time, number))));
        self.shaped -= old.frames.len();
        self.spill(&mut old.frames, None);
        Some(())
    }

    /// Moves frames to `room`, or each to its own, however full that is.
    fn spill(&mut self, frames: &mut List, room: Option<u16>) {
        while let Some((frame, own)) = self.store.pop(frames) {
            let _ = self.enter(frame, room.unwrap_or(own));
        }
    }

    fn enter(&mut self, frame: M::Frame, room: u16) -> Result<(), M::Frame> {
        let room = self.rooms.resolve(room);
        let frames = &mut self.rooms.get(room).frames;
        self.store.push(frames, (frame, room)).map_err(|(frame, _)| frame)?;
        if frames.len() == 1 {
            self.rooms.schedule(room);
        }
        Ok(())
    }

    /// The counters of a flow or a class.
    pub fn counters(&mut self, number: u32) -> FlowCounters {
        flow_at(&mut self.pages, number).map(|flow| flow.counters).unwrap_or_default()
    }

    /// Whether the frames that enter a room now would be marked.
    pub fn is_congested(&mut self, room: u16, front: Backlog) -> bool {
        self.rooms.get(room).is_congested(self.round) || room == 0 && front.is_congested
    }

    /// How many frames wait in a room, and whether it takes another.
    fn occupancy(&mut self, number: u16, front: Backlog) -> (usize, bool) {
        let free = ROOM_BUFFER.saturating_sub(self.store.len() - self.shaped);
        let room = self.rooms.get(number);
        let len = room.frames.len() + if number == 0 { front.len } else { 0 };
        // The fuller the buffer, the less a room may have of it, so that an empty one finds some.
        let share = free.saturating_sub(HEADROOM * usize::from(room.settings.priority)) * SHARE;
        (len, len < room.settings.size.into() && room.frames.len() < share)
    }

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

    fn hold(
        &mut self,
        frame: M::Frame,
        number: u32,
        room: u16,
        now: Nanos,
    ) -> Result<(), M::Frame> {
        let regulator = flow_at(&mut self.pages, number).and_then(|flow| flow.regulator.as_mut());
        let Some(regulator) = regulator
            .filter(|regulator| regulator.frames.len() > 0 || self.shapers.len() < SHAPER_BUFFER)
        else {
            return Err(frame);
        };
        self.store.push(&mut regulator.frames, (frame, room)).map_err(|(frame, _)| frame)?;
        self.shaped += 1;
        if regulator.frames.len() == 1 {
            self.shapers.push(Reverse((ready(&regulator.settings.shaper).max(now), number)));
        }
        Ok(())
    }

    /// Starts a round of sending: the shapers pass on what is due.
    pub fn advance(&mut self, front: Backlog, now: Nanos) {
        self.round += 1;
        while let Some(&Reverse((time, number))) =
            self.shapers.peek().filter(|next| next.0.0 <= now)
        {
            self.shapers.pop();
            let next = self.release(number, time.max(now.saturating_sub(CATCH_UP)), front, now);
            self.shapers.extend(next.map(|time| Reverse((time, number))));
        }
    }

    /// Passes on the frame that was due at `time`, and says when the shaper's next is.
    fn release(&mut self, number: u32, time: Nanos, front: Backlog, now: Nanos) -> Option<Nanos> {
        let room =
            self.store.front(&flow_at(&mut self.pages, number)?.regulator.as_ref()?.frames)?.1;
        if !self.occupancy(room, front).1 {
            return Some(now + RETRY);
        }
        let regulator = flow_at(&mut self.pages, number)?.regulator.as_mut()?;
        let (frame, _) = self.store.pop(&mut regulator.frames)?;
        let cost = self.medium.unit(&frame).cost;
        regulator.settings.shaper.iter_mut().for_each(|bucket| bucket.charge_shaped(cost, time));
        let next =
            (regulator.frames.len() > 0).then(|| ready(&regulator.settings.shaper).max(time));
        self.shaped -= 1;
        let _ = self.enter(frame, room);
        next
    }

    /// The next frame of room 0, for the port's own queue.
    pub fn next_first(&mut self) -> Option<M::Frame> {
        self.store.pop(&mut self.rooms.get(0).frames).map(|(frame, _)| frame)
    }

    /// The frame to send when that queue is empty.
    pub fn next_scheduled(&mut self) -> Option<M::Frame> {
        self.rooms.serve(|frames| {
            let (frame, _) = self.store.pop(frames)?;
            let cost = self.medium.unit(&frame).cost;
            Some((frame, cost))
        })
    }

    /// Gives up every frame.
    pub fn clear(&mut self, mut each: impl FnMut(M::Frame)) {
        while let Some(Reverse((_, number))) = self.shapers.pop() {
            if let Some(regulator) =
                flow_at(&mut self.pages, number).and_then(|flow| flow.regulator.as_mut())
            {
                std::iter::from_fn(|| self.store.pop(&mut regulator.frames))
                    .for_each(|(frame, _)| each(frame));
            }
        }
        self.shaped = 0;
        std::iter::from_fn(|| self.next_first().or_else(|| self.next_scheduled())).for_each(each);
    }
}

fn ready(shaper: &[Bucket; 2]) -> Nanos {
    shaper[0].ready().max(shaper[1].ready())
}
