//! The tuned path for swaps that conform to a policer, or that need no scheduling just now.

use dpdk::Mbuf;
use traffic::Nanos;

use super::swap::{Plan, Way};
use crate::{Count, Route};

/// So many frames are rewritten in the time of a miss.
const AHEAD: usize = 8;

/// Starts to fetch the first entries and policers of a burst. The rest are fetched as it is rewritten,
/// which costs less than a pass of their own.
#[inline(always)]
pub(super) fn read_ahead(plans: &[Plan<'_>]) {
    plans.iter().take(2 * AHEAD).for_each(fetch_entry);
    plans.iter().take(AHEAD).for_each(fetch_policer);
}

#[inline(always)]
fn fetch_entry(plan: &Plan<'_>) {
    dpdk::prefetch(plan.slot().entry());
}

#[inline(always)]
fn fetch_policer(plan: &Plan<'_>) {
    if let Route::Controlled(controls) = &plan.slot().entry().route {
        dpdk::prefetch(&controls.route);
        dpdk::prefetch(&controls.reverse_room);
    }
}

/// Rewrites, in place, the first frames that all go the same way. Without a time, it leaves those
/// that have a policer.
#[inline(never)]
pub(super) fn rewrite(
    frames: &mut [Mbuf],
    plans: &[Plan<'_>],
    way: &Way,
    (now, is_idle): (Option<Nanos>, bool),
) -> Count {
    let mut run = Count::default();
    for (at, (frame, plan @ &Plan { top, len, .. })) in frames.iter_mut().zip(plans).enumerate() {
        plans.get(at + 2 * AHEAD).into_iter().for_each(fetch_entry);
        plans.get(at + AHEAD).into_iter().for_each(fetch_policer);
        let entry = plan.slot().entry();
        let swap = entry.route.direct_swap(is_idle);
        let Some((_, label)) = swap.filter(|&(to, _)| to == way.port && len <= way.max_len) else {
            break;
        };
        if let Route::Controlled(controls) = &entry.route
            && !now.is_some_and(|now| controls.policer.borrow_mut().pass(len, now))
        {
            break;
        }
        entry.count(|tally| tally.passed(len as usize));
        run.record(len as usize);
        way.rewrite(frame, top.swapped(label));
    }
    run
}
