//! Waiting rooms, and the scheduler: strict priorities, and fair queueing by weight within each.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use serde::{Deserialize, Serialize};

use crate::store::List;

/// The priorities of a port. The rooms with these numbers are their default rooms.
pub const PRIORITIES: u8 = 8;
/// The most rooms of a port, with those.
pub const MAX_ROOMS: usize = 1024;

/// What a room is like.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct RoomSettings {
    /// Zero is the highest.
    pub priority: u8,
    /// Its share of what its priority gets, against the other rooms that have frames.
    pub weight: u32,
    /// The most frames that wait.
    pub size: u16,
    /// From so many on, what is eligible is discarded. Marking starts at a third of it.
    pub threshold: u16,
    /// Whether AAL5 frames are discarded whole.
    pub discards_packets: bool,
}

impl RoomSettings {
    /// The default room of a priority.
    pub fn default_of(priority: u8) -> Self {
        let size = if priority == 0 { 512 } else { 256 };
        Self { priority, weight: 1, size, threshold: size / 4 * 3, discards_packets: false }
    }
}

pub(crate) struct Room {
    pub settings: RoomSettings,
    pub frames: List,
    /// When, in its priority's virtual time, it has been served enough.
    finish: u128,
    /// The round in which a frame last came, and whether it was congested before the first of them.
    sampled: (u64, bool),
}

impl Room {
    /// A burst that has yet to be offered to the device is no congestion, so only what earlier rounds
    /// have left counts.
    pub fn is_congested(&mut self, round: u64) -> bool {
        if self.sampled.0 != round {
            self.sampled = (round, self.frames.len() > usize::from(self.settings.threshold / 3));
        }
        self.sampled.1
    }
}

/// Start-time fair queueing. Room 0 is not scheduled: it feeds the port's own queue.
pub(crate) struct Rooms {
    all: Box<[Option<Room>]>,
    /// The priority, the virtual start and the number of each room that has frames.
    busy: BinaryHeap<Reverse<(u8, u128, u16)>>,
    clocks: [u128; PRIORITIES as usize],
}

impl Rooms {
    pub fn new() -> Self {
        let mut rooms = Self {
            all: (0..MAX_ROOMS).map(|_| None).collect(),
            busy: BinaryHeap::with_capacity(MAX_ROOMS),
            clocks: [0; PRIORITIES as usize],
        };
        (0..PRIORITIES)
            .for_each(|priority| rooms.set(priority.into(), RoomSettings::default_of(priority)));
        rooms
    }

    /// The number itself, or that of the lowest priority if its room is gone.
    pub fn resolve(&self, number: u16) -> u16 {
        if matches!(self.all.get(usize::from(number)), Some(Some(_))) {
            number
        } else {
            u16::from(PRIORITIES) - 1
        }
    }

    pub fn get(&mut self, number: u16) -> &mut Room {
        self.all[usize::from(self.resolve(number))]
            .as_mut()
            .expect("the default rooms are never removed")
    }

    pub fn set(&mut self, number: u16, settings: RoomSettings) {
        let frames = self.take(number).map(|old| old.frames).unwrap_or_default();
        let Some(place) = self.all.get_mut(usize::from(number)) else { return };
        let settings = RoomSettings { priority: settings.priority.min(PRIORITIES - 1), ..settings };
        *place = Some(Room { settings, frames, finish: 0, sampled: (0, false) });
        self.schedule(number);
    }

    pub fn take(&mut self, number: u16) -> Option<Room> {
        self.busy.retain(|&Reverse((.., other))| other != number);
        self.all.get_mut(usize::from(number))?.take()
    }

    /// Gives a turn to a room that has none, if it has frames.
    pub fn schedule(&mut self, number: u16) {
        let Room { settings: RoomSettings { priority, .. }, finish, ref frames, .. } =
            *self.get(number);
        if number != 0 && frames.len() > 0 {
            self.busy.push(Reverse((
                priority,
                finish.max(self.clocks[usize::from(priority)]),
                number,
            )));
        }
    }

    /// Lets `take` take a frame from the room whose turn it is, and say what that costs.
    pub fn serve<T>(&mut self, take: impl FnOnce(&mut List) -> Option<(T, u32)>) -> Option<T> {
        let Reverse((priority, start, number)) = self.busy.pop()?;
        self.clocks[usize::from(priority)] = start;
        let room = self.get(number);
        let (frame, cost) = take(&mut room.frames)?;
        room.finish =
            start + u128::from((u64::from(cost) << 32) / u64::from(room.settings.weight.max(1)));
        self.schedule(number);
        Some(frame)
    }
}
