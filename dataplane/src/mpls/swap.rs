//! The tuned paths: one label swapped for one, from an untagged port to untagged ports.
//!
//! They decide nothing by themselves. A frame that they cannot swap goes, unchanged and in its turn,
//! to [`switch`](super::switch), which would do the same for the frames that they do swap.
//!
//! A burst is planned before it is rewritten, so that its misses overlap. A table that stays in the
//! cache has no misses, so there the first run of frames takes a single pass.

use std::hint::black_box;

use arrayvec::ArrayVec;
use dpdk::{Drain, Mbuf};

use super::stack::StackEntry;
use super::{policed, tree};
use crate::egress::Egress;
use crate::ethernet::{self, MIN_FRAME};
use crate::input::Input;
use crate::output::Output;
use crate::table::page::{Page, Shortcut, Slot};
use crate::table::{LabelPages, Table};
use crate::{BURST, Count, PortId, Route};

/// The bytes up to the end of the top label.
const FRONT: usize = ethernet::HEADER + 4;

/// A plain MPLS frame whose TTL lets it go on.
#[derive(Clone, Copy)]
pub(super) struct Plan<'a> {
    page: &'a Page,
    pub top: StackEntry,
    pub len: u32,
}

impl<'a> Plan<'a> {
    #[inline(always)]
    pub fn slot(&self) -> Slot<'a> {
        self.page.slot(self.top.label())
    }
}

/// What a run of frames needs to know of its output.
#[derive(Clone, Copy)]
pub(super) struct Way {
    pub port: PortId,
    /// See [`Framing::front`](crate::ethernet::Framing::front).
    front: [u8; 16],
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
            header[..16].copy_from_slice(&self.front);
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

/// What makes a frame plain on its port.
#[derive(Clone, Copy)]
struct Planner<'a> {
    pages: LabelPages<'a>,
    has_stacked: bool,
    max_len: usize,
}

impl<'a> Planner<'a> {
    #[inline(always)]
    fn plan(self, frame: &Mbuf) -> Option<Plan<'a>> {
        let (bytes, len) = (frame.data(), frame.frame_len());
        if len != bytes.len() || len < MIN_FRAME || len > self.max_len {
            return None;
        }
        let top = top_entry(bytes).filter(|top| top.ttl() > 1)?;
        if !top.is_bottom() && !self.is_plain_stack(&bytes[FRONT..]) {
            return None;
        }
        Some(Plan { page: self.pages.page(top.label())?, top, len: len as u32 })
    }

    /// Whether the labels beneath the top one have a bottom, and cannot matter.
    #[cold]
    #[inline(always)]
    fn is_plain_stack(self, beneath: &[u8]) -> bool {
        !self.has_stacked && StackEntry::all(beneath).any(StackEntry::is_bottom)
    }

    /// Plans the first frames that are plain, and starts to fetch one part of each slot. The loops are
    /// not inlined, so that each has all the registers.
    #[inline(never)]
    fn plan_all<T: 'a>(
        self,
        frames: &[Mbuf],
        plans: &mut ArrayVec<Plan<'a>, BURST>,
        part: impl Fn(Slot<'a>) -> &'a T,
    ) {
        let planned = frames[..frames.len().min(BURST)].iter().map_while(|frame| self.plan(frame));
        plans.extend(planned.inspect(|plan| dpdk::prefetch(part(plan.slot()))));
    }

    /// Plans and [rewrites](rewrite) in one pass.
    #[inline(never)]
    fn rewrite(mut self, frames: &mut [Mbuf], way: &Way) -> Count {
        let (mut run, way) = (Count::default(), *way);
        self.max_len = self.max_len.min(way.max_len as usize);
        for frame in frames {
            match self.plan(frame) {
                Some(plan) if take_shortcut(frame, &plan, &way) => run.record(plan.len as usize),
                _ => break,
            }
        }
        run
    }
}

/// Switches frames from the front of `frames` for as long as they are plain MPLS frames.
#[inline(always)]
pub(crate) fn swap(frames: &mut Drain<'_>, table: &Table, input: &mut Input, egress: &mut Egress) {
    let Some(pages) = table.label_pages() else { return };
    let max_len = input.max_frame.min(Shortcut::MAX_LEN);
    let planner = Planner { pages, has_stacked: table.stacked.is_some(), max_len };
    let Some(first) = frames.remaining().first().and_then(|frame| planner.plan(frame)) else {
        return;
    };
    if !table.is_large()
        && let Some(port) = first.slot().shortcut().get().port()
    {
        send_run(frames, port, input, egress, |frames, way, _| planner.rewrite(frames, way));
    }
    if !frames.remaining().is_empty() {
        swap_as_planned(frames, planner, table, input, egress);
    }
}

#[inline(always)]
fn swap_as_planned(
    frames: &mut Drain<'_>,
    planner: Planner<'_>,
    table: &Table,
    input: &mut Input,
    egress: &mut Egress,
) {
    let mut plans = ArrayVec::new();
    if table.has_controls {
        planner.plan_all(frames.remaining(), &mut plans, Slot::entry);
    } else {
        planner.plan_all(frames.remaining(), &mut plans, Slot::shortcut);
    }
    if table.is_large() {
        load(&plans, table);
    }

    let mut plans = &plans[..];
    while let Some(slot) = plans.first().map(Plan::slot) {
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

/// Brings into the cache what a burst needs of the table.
///
/// A prefetch is a hint, and a processor may ignore many in a row. Loads cannot be ignored, and in a
/// loop this short dozens of them wait for memory together. The entries of trees and stacks are only
/// prefetched.
#[inline(never)]
fn load(plans: &[Plan<'_>], table: &Table) {
    let slots = plans.iter().map(Plan::slot);
    if table.has_controls {
        policed::load(plans);
    } else if table.is_mostly_indirect() {
        slots.for_each(|slot| dpdk::prefetch(slot.entry()));
    } else {
        slots.for_each(|slot| _ = black_box(slot.shortcut().get()));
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
    for (frame, plan) in frames.iter_mut().zip(plans) {
        if plan.len > way.max_len || !take_shortcut(frame, plan, &way) {
            break;
        }
        run.record(plan.len as usize);
    }
    run
}

/// Rewrites and counts a frame if its shortcut leads that way, and says whether.
#[inline(always)]
fn take_shortcut(frame: &mut Mbuf, plan: &Plan<'_>, way: &Way) -> bool {
    let (slot, len) = (plan.slot(), plan.len as usize);
    let shortcut = slot.shortcut().get();
    let Some(step) = shortcut.step_towards(way.port) else { return false };
    way.rewrite(frame, StackEntry(plan.top.0.wrapping_add(step)));
    slot.passed(shortcut, len);
    true
}
