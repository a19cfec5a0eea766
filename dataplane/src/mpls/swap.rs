//! The tuned paths: one label swapped for one, from an untagged port to untagged ports.
//!
//! They decide nothing by themselves. A frame that they cannot swap goes, unchanged and in its turn,
//! to [`switch`](super::switch), which would do the same for the frames that they do swap.

use dpdk::{Drain, Mbuf};

use super::stack::StackEntry;
use super::{policed, tree};
use crate::egress::Egress;
use crate::ethernet::{self, MIN_FRAME};
use crate::input::Input;
use crate::table::page::{Shortcut, Slot};
use crate::table::{LabelPages, Table};
use crate::{Count, PortId, Route};

/// The bytes up to the end of the top label.
const FRONT: usize = ethernet::HEADER + 4;

/// Tells the frames that the tuned paths take from the others.
#[derive(Clone, Copy)]
pub(super) struct Finder<'a> {
    pages: LabelPages<'a>,
    has_stacked: bool,
    /// How much longer than the shortest a frame may be.
    slack: usize,
}

/// The top label, if the frame is untagged MPLS.
#[inline(always)]
pub(crate) fn top_entry(frame: &[u8]) -> Option<StackEntry> {
    let &[.., high, low, a, b, c, d] = frame.first_chunk::<FRONT>()?;
    (u16::from_be_bytes([high, low]) == ethernet::MPLS)
        .then(|| StackEntry(u32::from_be_bytes([a, b, c, d])))
}

/// Writes the [front](crate::ethernet::Framing::front) of an output, and the new top label.
#[inline(always)]
pub(super) fn write_front(frame: &mut [u8], front: u128, top: StackEntry) {
    if let Some(header) = frame.first_chunk_mut::<FRONT>() {
        header[..16].copy_from_slice(&front.to_ne_bytes());
        header[14..].copy_from_slice(&top.0.to_be_bytes());
    }
}

impl<'a> Finder<'a> {
    /// For frames of at most `longest` bytes, unless there are none.
    #[inline(always)]
    fn up_to(self, longest: usize) -> Option<Self> {
        Some(Self { slack: self.slack.min(longest.checked_sub(MIN_FRAME)?), ..self })
    }

    /// The top label and its slot, if this is a plain MPLS frame.
    #[inline(always)]
    pub fn find(self, frame: &Mbuf) -> Option<(StackEntry, Slot<'a>)> {
        let bytes = frame.data();
        if frame.frame_len() != bytes.len() || bytes.len().wrapping_sub(MIN_FRAME) > self.slack {
            return None;
        }
        let top = top_entry(bytes).filter(|top| top.ttl() > 1)?;
        if !top.is_bottom() && (self.has_stacked || !has_bottom(bytes)) {
            return None;
        }
        Some((top, self.pages.slot(top.label())?))
    }

    /// The slot of a frame's top label, if it has one, without any other check.
    #[inline(always)]
    pub fn peek(self, frame: &Mbuf) -> Option<Slot<'a>> {
        self.pages.slot(top_entry(frame.data())?.label())
    }

    #[inline(always)]
    fn new(table: &'a Table) -> Option<Self> {
        let (pages, has_stacked) = (table.label_pages()?, table.stacked.is_some());
        Some(Self { pages, has_stacked, slack: Shortcut::MAX_LEN - MIN_FRAME })
    }
}

#[inline(always)]
fn has_bottom(frame: &[u8]) -> bool {
    StackEntry::all(&frame[FRONT..]).any(StackEntry::is_bottom)
}

/// Starts to fetch what a burst will need of the table, so that the misses overlap. For a table that
/// stays in the cache, this costs more than it saves.
#[inline(always)]
pub(crate) fn read_ahead(frames: &[Mbuf], table: &Table) {
    let Some(finder) = Finder::new(table).filter(|_| table.is_large()) else { return };
    let slots = frames.iter().filter_map(|frame| finder.peek(frame));
    if table.has_controls {
        policed::read_ahead(frames, finder);
    } else if table.is_mostly_indirect() {
        slots.for_each(|slot| dpdk::prefetch(slot.entry()));
    } else if table.has_many_shortcuts() {
        slots.for_each(|slot| dpdk::prefetch(slot.shortcut()));
    }
}

/// Switches frames from the front of `frames` for as long as they are plain MPLS frames.
#[inline(always)]
pub(crate) fn swap(frames: &mut Drain<'_>, table: &Table, input: &mut Input, egress: &mut Egress) {
    let Some(finder) = Finder::new(table).and_then(|finder| finder.up_to(input.max_frame)) else {
        return;
    };
    while let Some((_, slot)) = frames.remaining().first().and_then(|frame| finder.find(frame)) {
        let is_done = match slot.shortcut().get().port().filter(|_| !table.has_controls) {
            Some(port) => {
                send_run(frames, finder, port, input, egress, |frames, finder, front, _| {
                    rewrite(frames, finder, port, front)
                })
            }
            None => swap_by_entry(frames, finder, &slot.entry().route, input, egress),
        };
        if !is_done && let Some(frame) = frames.next() {
            input.count.record(frame.frame_len());
            super::switch(frame, ethernet::HEADER, table, input, egress);
        }
    }
}

/// For a first frame whose route needs more than its shortcut. Says whether it took any frame.
#[inline(always)]
fn swap_by_entry(
    frames: &mut Drain<'_>,
    finder: Finder<'_>,
    route: &Route,
    input: &mut Input,
    egress: &mut Egress,
) -> bool {
    if let Route::Tree(_) = route {
        return tree::replicate(frames, finder, input, egress);
    }
    let Some((port, _)) = route.direct_swap(true) else { return false };
    let now = egress.strays.has_every_policer().then(|| egress.now());
    send_run(frames, finder, port, input, egress, |frames, finder, front, is_idle| {
        policed::rewrite(frames, finder, port, front, (now, is_idle))
    })
}

/// Queues the frames that `rewrite` makes ready for `port`, and says whether there were any. It gets
/// those that the port has room for, the port's front, and whether the port is idle.
#[inline(always)]
fn send_run<'a>(
    frames: &mut Drain<'_>,
    finder: Finder<'a>,
    port: PortId,
    input: &mut Input,
    egress: &mut Egress,
    rewrite: impl FnOnce(&mut [Mbuf], Finder<'a>, u128, bool) -> Count,
) -> bool {
    let Some(output) = egress.output(port) else { return false };
    let Some(finder) = finder.up_to(output.max_plain_len()) else { return false };
    let (fitting, front) =
        (frames.remaining().len().min(output.room()), output.framing.front(ethernet::MPLS));
    let run = rewrite(&mut frames.remaining()[..fitting], finder, front, output.is_idle());
    input.count += run;
    egress.send_run(port, frames, run);
    run.frames > 0
}

/// Rewrites, in place, the first frames whose shortcuts all lead to `port`. It is not inlined, so that
/// its loop has all the registers.
#[inline(never)]
fn rewrite(frames: &mut [Mbuf], finder: Finder<'_>, port: PortId, front: u128) -> Count {
    let mut run = Count::default();
    for frame in frames {
        let Some((top, slot)) = finder.find(frame) else { break };
        let (bytes, shortcut) = (frame.data_mut(), slot.shortcut().get());
        if !shortcut.leads_to(port) {
            break;
        }
        slot.passed(bytes.len());
        run.record(bytes.len());
        write_front(bytes, front, top.swapped(shortcut.label()));
    }
    run
}
