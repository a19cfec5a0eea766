//! The rings between the handle and one worker: commands go out and come back in order.

use std::collections::VecDeque;
use std::sync::Arc;

use rtrb::{Consumer, Producer, RingBuffer};

use crate::command::Command;
pub(crate) use crate::doorbell::Doorbell;
use crate::notices::{self, Notices};
use crate::{InvalidLabels, Ticket};

/// The most commands that are with a worker at once. One for a large tree counts as several.
pub const RING: usize = 4096;
/// The most commands that a worker applies between two bursts, by weight. It takes at least one.
const BATCH: usize = 32;

pub(crate) fn link(doorbell: Arc<Doorbell>) -> (HandleEnd, WorkerEnd, Notices) {
    let (notifier, notices) = RingBuffer::new(notices::RING);
    let (commands, incoming) = RingBuffer::new(RING);
    let (outgoing, returned) = RingBuffer::new(RING);
    let handle = HandleEnd {
        commands,
        returned,
        notices,
        waiting: VecDeque::new(),
        unfinished: VecDeque::new(),
        weight: 0,
    };
    (handle, WorkerEnd { incoming, outgoing, doorbell }, Notices::new(notifier))
}

pub(crate) struct HandleEnd {
    commands: Producer<Command>,
    returned: Consumer<Command>,
    pub notices: Consumer<InvalidLabels>,
    /// What is not in the ring yet. The caller adds no more while the link is full.
    waiting: VecDeque<Command>,
    /// The ticket and weight of each command that has not come back, oldest first.
    unfinished: VecDeque<(Ticket, usize)>,
    weight: usize,
}

impl HandleEnd {
    #[inline]
    pub fn send(&mut self, ticket: Ticket, command: Command) {
        let weight = command.weight();
        self.waiting.push_back(command);
        self.unfinished.push_back((ticket, weight));
        self.weight += weight;
    }

    /// Puts waiting commands in the ring, and says whether there were any. No more are ever out
    /// than one ring holds, so the worker always has room to return them.
    pub fn refill(&mut self) -> bool {
        let out = self.unfinished.len() - self.waiting.len();
        let count = self.waiting.len().min(RING - out).min(self.commands.slots());
        if let Ok(slots) = self.commands.write_chunk_uninit(count) {
            slots.fill_from_iter(self.waiting.drain(..count));
        }
        count > 0
    }

    /// Finishes the commands that have come back, and says whether there were any.
    pub fn collect(&mut self) -> bool {
        let count = self.returned.slots();
        for command in self.returned.read_chunk(count).into_iter().flatten() {
            command.finish();
        }
        self.weight -= self.unfinished.drain(..count).map(|(_, weight)| weight).sum::<usize>();
        count > 0
    }

    pub fn has_news(&self) -> bool {
        !self.returned.is_empty() || !self.notices.is_empty()
    }

    pub fn oldest_unfinished(&self) -> Option<Ticket> {
        self.unfinished.front().map(|&(ticket, _)| ticket)
    }

    pub fn depth(&self) -> usize {
        self.weight
    }

    pub fn is_full(&self) -> bool {
        self.weight >= RING
    }
}

pub(crate) struct WorkerEnd {
    incoming: Consumer<Command>,
    outgoing: Producer<Command>,
    pub doorbell: Arc<Doorbell>,
}

impl WorkerEnd {
    /// Applies a batch of commands, and says whether there were any.
    #[inline]
    pub fn serve(&mut self, mut apply: impl FnMut(&mut Command)) -> bool {
        if self.incoming.is_empty() {
            return false;
        }
        let count = self.batch();
        if let (Ok(commands), Ok(slots)) =
            (self.incoming.read_chunk(count), self.outgoing.write_chunk_uninit(count))
        {
            slots.fill_from_iter(commands.into_iter().map(|mut command| {
                apply(&mut command);
                command
            }));
        }
        self.doorbell.ring();
        true
    }

    fn batch(&mut self) -> usize {
        let count = self.incoming.slots().min(BATCH);
        let Ok(chunk) = self.incoming.read_chunk(count) else { return 0 };
        let ((front, back), mut weight) = (chunk.as_slices(), 0);
        let fits = |command: &&Command| {
            weight += command.weight();
            weight <= BATCH
        };
        front.iter().chain(back).take_while(fits).count().max(1)
    }

    pub fn is_abandoned(&self) -> bool {
        self.incoming.is_abandoned()
    }
}
