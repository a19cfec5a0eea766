//! The tuned path for trees whose branches are all plain swaps.

use dpdk::{Drain, Mbuf};

use super::stack::StackEntry;
use super::swap::{Finder, write_front};
use crate::egress::Egress;
use crate::input::Input;
use crate::table::Entry;
use crate::{Branch, Count, DropReason, Route, ethernet};

/// Replicates frames from the front of `frames` for as long as they are for such trees. Says whether
/// there were any.
#[inline(never)]
pub(super) fn replicate(
    frames: &mut Drain<'_>,
    finder: Finder<'_>,
    input: &mut Input,
    egress: &mut Egress,
) -> bool {
    let before = input.count.frames;
    while let Some((top, slot)) = frames.remaining().first().and_then(|frame| finder.find(frame))
        && let entry @ Entry { route: Route::Tree(branches), .. } = slot.entry()
        && let Some((last, others)) = branches.split_last()
        && branches.iter().all(|branch| is_plain(branch, &frames.remaining()[0], egress))
        && let Some(frame) = frames.next()
    {
        let (len, mut sent) = (frame.frame_len(), 0);
        for branch in others {
            match egress.buffers.copy(frame.data(), input.pool) {
                Some(copy) => sent += send(copy, top, branch, entry, egress),
                None => egress.count_drop(branch.port, DropReason::NoBuffer, 1, entry),
            }
        }
        sent += send(frame, top, last, entry, egress);
        entry.count(|tally| {
            tally.arrived(len);
            tally.all_left(Count { frames: sent, bytes: sent * len as u64 });
        });
        input.count.record(len);
        input.copies += others.len() as u64;
    }
    input.count.frames != before
}

#[inline(always)]
fn is_plain(branch: &Branch, frame: &Mbuf, egress: &mut Egress) -> bool {
    (branch.labels.len(), branch.lane.flow) == (1, 0)
        && egress
            .output(branch.port)
            .is_some_and(|output| frame.frame_len() <= output.max_plain_len())
}

/// Returns how many frames were queued.
#[inline(always)]
fn send(
    mut frame: Mbuf,
    top: StackEntry,
    branch: &Branch,
    entry: &Entry,
    egress: &mut Egress,
) -> u64 {
    let Some(output) = egress.output(branch.port) else { return 0 };
    let front = output.framing.front(ethernet::MPLS);
    write_front(frame.data_mut(), front, top.swapped(branch.labels[0]));
    egress.send_copy(branch.port, frame, entry).into()
}
