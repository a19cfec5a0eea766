//! The tuned paths: one label swapped for one, from an untagged port to untagged ports.
//!
//! They decide nothing by themselves. A frame that they cannot swap goes, unchanged and in its turn,
//! to [`switch`](super::switch), which would do the same for the frames that they do swap.
//!
//! A burst is gone through twice. The first pass only reads, so its misses overlap, and it leaves
//! the second no store whose address is slow to know.

use arrayvec::ArrayVec;
use dpdk::{Drain, Mbuf};

use super::stack::StackEntry;
use super::{policed, tree};
use crate::egress::Egress;
use crate::ethernet::{self, MIN_FRAME};
use crate::input::Input;
use crate::output::Output;
use crate::table::page::{Shortcut, Slot};
use crate::table::{LabelPages, Table};
use crate::{BURST, Count, PortId, Route};

/// The bytes up to the end of the top label.
const FRONT: usize = ethernet::HEADER + 4;

/// A plain MPLS frame whose TTL lets it go on.
#[derive(Clone, Copy)]
pub(super) struct Plan<'a> {
    pub slot: Slot<'a>,
    pub top: StackEntry,
    pub len: u32,
}

/// What a run of frames needs to know of its output.
#[derive(Clone, Copy)]
pub(super) struct Way {
    pub port: PortId,
    /// See [`Framing::front`](crate::ethernet::Framing::front).
    front: u128,
    pub max_len: u32,
}

impl Way {
    #[inline(always)]
    pub fn new(port: PortId, output: &Output) -> Self {
        Self {
            port,
            front: output.framing.front(ethernet::MPLS),
            max_len: output.max_plain_len() as u32,
        }
    }

    /// Writes the output's header, and the new top label.
    #[inline(always)]
    pub fn rewrite(&self, frame: &mut Mbuf, top: StackEntry) {
        if let Some(header) = frame.data_mut().first_chunk_mut::<FRONT>() {
            header[..16].copy_from_slice(&self.front.to_ne_bytes());
            header[14..].copy_from_slice(&top.0.to_be_bytes());
        }
    }
}

/// The top label, if the frame is untagged MPLS.
#[inline(always)]
pub(crate) fn top_entry(frame: &[u8]) -> Option<StackEntry> {
    let &[.., high, low, a, b, c, d] = frame.first_chunk::<FRONT>()?;
    (u16::from_be_bytes([high, low]) == ethernet::MPLS)
        .then(|| StackEntry(u32::from_be_bytes([a, b, c, d])))
}

/// Starts to fetch the entries of a burst that will take the general path.
pub(crate) fn read_ahead(frames: &[Mbuf], table: &Table) {
    let labels = frames.iter().filter_map(|frame| top_entry(frame.data())).map(StackEntry::label);
    if table.is_large() {
        labels.filter_map(|label| table.entry(label)).for_each(dpdk::prefetch);
    }
}

/// Plans the first frames that are plain, and starts to fetch their shortcuts. It is not inlined, so
/// that its loop has all the registers.
#[inline(never)]
fn plan<'a>(
    frames: &[Mbuf],
    pages: LabelPages<'a>,
    has_stacked: bool,
    max_len: usize,
    plans: &mut ArrayVec<Plan<'a>, BURST>,
) {
    let Some(slack) = max_len.min(Shortcut::MAX_LEN).checked_sub(MIN_FRAME) else { return };
    let plan = |frame: &Mbuf| {
        let bytes = frame.data();
        if frame.frame_len() != bytes.len() || bytes.len().wrapping_sub(MIN_FRAME) > slack {
            return None;
        }
        let top = top_entry(bytes).filter(|top| top.ttl() > 1)?;
        if !top.is_bottom()
            && (has_stacked || !StackEntry::all(&bytes[FRONT..]).any(StackEntry::is_bottom))
        {
            return None;
        }
        let slot = pages.slot(top.label())?;
        dpdk::prefetch(slot.shortcut());
        Some(Plan { slot, top, len: bytes.len() as u32 })
    };
    plans.extend(frames[..frames.len().min(BURST)].iter().map_while(plan));
}

/// Switches frames from the front of `frames` for as long as they are plain MPLS frames.
#[inline(always)]
pub(crate) fn swap(frames: &mut Drain<'_>, table: &Table, input: &mut Input, egress: &mut Egress) {
    let (Some(pages), mut plans) = (table.label_pages(), ArrayVec::new()) else { return };
    plan(frames.remaining(), pages, table.stacked.is_some(), input.max_frame, &mut plans);
    if table.has_controls {
        policed::read_ahead(&plans);
    } else if table.is_large() && table.is_mostly_indirect() {
        plans.iter().for_each(|plan| dpdk::prefetch(plan.slot.entry()));
    }

    let mut plans = &plans[..];
    while let Some(Plan { slot, .. }) = plans.first() {
        let (shortcut, route) = (slot.shortcut().get(), &slot.entry().route);
        let taken = if let Some(port) = shortcut.port().filter(|_| !table.has_controls) {
            send_run(frames, port, input, egress, |frames, way, _| rewrite(frames, plans, way))
        } else if let Route::Tree(_) = route {
            tree::replicate(frames, plans, input, egress)
        } else if let Some((port, _)) = route.direct_swap(true) {
            let now = egress.strays.has_every_policer().then(|| egress.now());
            send_run(frames, port, input, egress, |frames, way, output| {
                policed::rewrite(frames, plans, way, (now, output.is_idle()))
            })
        } else {
            0
        };
        if taken == 0
            && let Some(frame) = frames.next()
        {
            input.count.record(frame.frame_len());
            super::switch(frame, ethernet::HEADER, table, input, egress);
        }
        plans = &plans[taken.max(1)..];
    }
}

/// Queues the frames that `rewrite` makes ready for `port`, and says how many. It gets those that the
/// port has room for.
#[inline(always)]
fn send_run(
    frames: &mut Drain<'_>,
    port: PortId,
    input: &mut Input,
    egress: &mut Egress,
    rewrite: impl FnOnce(&mut [Mbuf], &Way, &Output) -> Count,
) -> usize {
    let Some(output) = egress.output(port) else { return 0 };
    let fitting = frames.remaining().len().min(output.room());
    let run = rewrite(&mut frames.remaining()[..fitting], &Way::new(port, output), output);
    input.count += run;
    egress.send_run(port, frames, run);
    run.frames as usize
}

/// Rewrites, in place, the first frames whose shortcuts all lead the same way.
#[inline(never)]
fn rewrite(frames: &mut [Mbuf], plans: &[Plan<'_>], way: &Way) -> Count {
    let (mut run, way) = (Count::default(), *way);
    for (frame, &Plan { slot, top, len }) in frames.iter_mut().zip(plans) {
        let shortcut = slot.shortcut().get();
        if !shortcut.leads_to(way.port) || len > way.max_len {
            break;
        }
        slot.passed(len as usize);
        run.record(len as usize);
        way.rewrite(frame, top.swapped(shortcut.label()));
    }
    run
}
