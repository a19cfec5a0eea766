//! Watching frames on their way through a worker.
//!
//! While a tap is open, the worker takes each frame through the general path by itself, and notes
//! every [`Step`] of its journey. The tuned paths know nothing of this. A journey that passes the
//! tap's [`Filter`] is copied to a ring. While that ring is full the worker does not watch at all, so
//! a slow reader costs it nothing.

mod heading;
mod reader;
mod recorder;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Instant;

use rtrb::RingBuffer;

use crate::{DropReason, PortId, PortKind};
pub use heading::{Heading, Wanted};
use reader::Source;
pub use reader::{Journey, Leg, TapReader};
pub(crate) use recorder::{Recorder, Tap};

/// The most taps that are open at once.
pub const MAX_TAPS: usize = 4;
/// The most steps of one journey that are noted, and the most bytes of their frames.
const MAX_STEPS: usize = 256;
const MAX_BYTES: usize = 256 * 1024;
/// The same for all that wait for a reader, on each worker.
const RING_STEPS: usize = 16 * 1024;
const RING_BYTES: usize = 4 * 1024 * 1024;

/// Which journeys a tap takes. The default is all of them.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Filter {
    /// Only those with a step at this port.
    pub port: Option<PortId>,
    /// Only those in which a frame arrives or leaves with this label: at that port, if one is given.
    pub label: Option<Wanted>,
    /// Only those with a drop for one of these reasons, unless there are none.
    pub drops: Vec<DropReason>,
    /// Only so many on each worker.
    pub limit: Option<u64>,
}

/// What happened at a port.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// The frame came from the line.
    Arrived,
    /// It came from the port's own output, or the agent gave it to the port's input.
    Looped,
    /// The agent gave it to the port's output.
    Originated,
    /// It, or a copy, was queued to leave.
    Sent,
    /// So many frames or cells were dropped.
    Dropped(DropReason, u64),
    /// It was for the switch itself.
    Consumed,
    /// Its cells wait for the rest of their AAL5 frame.
    Held,
}

/// A step in a ring. Its frame, if it has one, is in a second ring.
#[derive(Debug, Clone, Copy)]
struct Note {
    step: Step,
    port: PortId,
    kind: PortKind,
    len: usize,
}

/// The start of a journey in a third ring, which is written last.
#[derive(Debug, Clone, Copy)]
struct Head {
    time: Instant,
    notes: usize,
    omitted: usize,
}

/// The worker's end of a tap, and the reader's.
fn tap(id: u64, filter: &Filter) -> (Box<Tap>, Source) {
    let unseen = Arc::<AtomicU64>::default();
    let (heads, notes, bytes) =
        (RingBuffer::new(RING_STEPS), RingBuffer::new(RING_STEPS), RingBuffer::new(RING_BYTES));
    let tap = Tap {
        id,
        filter: filter.clone(),
        heads: heads.0,
        notes: notes.0,
        bytes: bytes.0,
        unseen: Arc::clone(&unseen),
    };
    (Box::new(tap), Source { heads: heads.1, notes: notes.1, bytes: bytes.1, unseen })
}

/// A tap for each of `workers`, and the reader of them all.
pub(crate) fn open(
    id: u64,
    filter: &Filter,
    workers: usize,
) -> (impl Iterator<Item = Box<Tap>> + use<>, TapReader) {
    let (taps, sources): (Vec<_>, _) = (0..workers).map(|_| tap(id, filter)).unzip();
    (taps.into_iter(), TapReader { id, sources })
}
