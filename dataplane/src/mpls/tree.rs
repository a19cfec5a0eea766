//! The tuned path for trees whose branches are all plain swaps.

use dpdk::{Drain, Mbuf};

use super::swap::{Plan, Way};
use crate::egress::Egress;
use crate::input::Input;
use crate::output::Output;
use crate::{Branch, Count, DropReason};

/// Replicates the first frames that are for such trees, and says how many.
#[inline(never)]
pub(super) fn replicate(
    frames: &mut Drain<'_>,
    plans: &[Plan<'_>],
    input: &mut Input,
    egress: &mut Egress,
) -> usize {
    for (done, plan) in plans.iter().enumerate() {
        plans.get(done + 2).into_iter().for_each(|plan| dpdk::prefetch(plan.slot().entry()));
        plans.get(done + 1).into_iter().for_each(|plan| plan.slot().entry().route.fetch_tree());
        let (entry, len) = (plan.slot().entry(), plan.len as usize);
        let branches = entry.route.tree();
        let is_plain = branches.iter().all(|branch| is_plain(branch, len, egress));
        let Some((last, others)) = branches.split_last().filter(|_| is_plain) else { return done };
        let Some(frame) = frames.next() else { return done };
        let (bytes, mut sent) = (frame.data(), 0);
        for branch in others {
            match egress.buffers.copy(bytes, input.pool) {
                Some(copy) => sent += send(copy, plan, branch, egress),
                None => egress.count_drop(branch.port, DropReason::NoBuffer, 1, entry),
            }
        }
        sent += send(frame, plan, last, egress);
        entry.count(|tally| {
            tally.arrived(len);
            tally.all_left(Count { frames: sent, bytes: sent * len as u64 });
        });
        input.count.record(len);
        input.copies += others.len() as u64;
        egress.made_copies(others.len());
    }
    plans.len()
}

#[inline(always)]
fn is_plain(branch: &Branch, len: usize, egress: &mut Egress) -> bool {
    branch.labels.is_single()
        && branch.lane.flow == 0
        && egress.output(branch.port).is_some_and(|output| len <= output.max_plain_len())
}

/// Returns how many frames were queued.
#[inline(always)]
fn send(frame: Mbuf, plan: &Plan<'_>, branch: &Branch, egress: &mut Egress) -> u64 {
    let rewrite = |frame: &mut Mbuf, output: &Output| {
        Way::new(branch.port, output).rewrite(frame, plan.top.swapped(branch.labels.top()))
    };
    egress.send_copy(branch.port, frame, plan.slot().entry(), rewrite).into()
}
