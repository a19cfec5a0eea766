//! Frames that wait in a shaper for their time.

use std::cmp::Reverse;

use super::{Backlog, Manager, flow_at};
use crate::{Bucket, Medium, Nanos, SHAPER_BUFFER};

/// How much a shaper makes up for, whose worker was kept from running.
const CATCH_UP: Nanos = 100_000_000;
/// When a shaper tries again whose room was full.
const RETRY: Nanos = 100_000;

impl<M: Medium> Manager<M> {
    pub(super) fn hold(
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
}

pub(super) fn ready(shaper: &[Bucket; 2]) -> Nanos {
    shaper[0].ready().max(shaper[1].ready())
}
