//! The tuned path for swaps that conform to a policer, or that need no scheduling just now.

use std::hint::black_box;
use std::mem::discriminant;

use dpdk::Mbuf;
use traffic::Nanos;

use super::swap::{Plan, Way};
use crate::{Count, Route};

/// Loads the entries of a burst, and then both cache lines of each policer that they point to.
#[inline(always)]
pub(super) fn load(plans: &[Plan<'_>]) {
    let routes = plans.iter().map(|plan| &plan.slot().entry().route);
    routes.clone().for_each(|route| _ = black_box(discriminant(route)));
    for route in routes {
        if let Route::Controlled(controls) = route {
            black_box((discriminant(&controls.route), controls.reverse_room));
        }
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
    for (frame, plan @ &Plan { top, len, .. }) in frames.iter_mut().zip(plans) {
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
