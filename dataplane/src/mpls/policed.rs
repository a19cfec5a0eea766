//! The tuned path for swaps that conform to a policer, or that need no scheduling just now.

use dpdk::Mbuf;
use traffic::Nanos;

use super::swap::{Finder, write_front};
use crate::{Count, PortId, Route};

/// So many frames are rewritten in the time of a miss.
const AHEAD: usize = 8;

/// Starts to fetch the first entries and policers of a burst. The rest are fetched as it is rewritten,
/// which costs less than a pass of their own.
#[inline(always)]
pub(super) fn read_ahead(frames: &[Mbuf], finder: Finder<'_>) {
    frames.iter().take(2 * AHEAD).for_each(|frame| fetch_entry(frame, finder));
    frames.iter().take(AHEAD).for_each(|frame| fetch_policer(frame, finder));
}

#[inline(always)]
fn fetch_entry(frame: &Mbuf, finder: Finder<'_>) {
    finder.peek(frame).inspect(|slot| dpdk::prefetch(slot.entry()));
}

#[inline(always)]
fn fetch_policer(frame: &Mbuf, finder: Finder<'_>) {
    if let Some(Route::Controlled(controls)) = finder.peek(frame).map(|slot| &slot.entry().route) {
        dpdk::prefetch(&controls.route);
        dpdk::prefetch(&controls.reverse_room);
    }
}

/// Rewrites, in place, the first frames that all go to `port`. Without a time, it leaves those that
/// have a policer.
#[inline(never)]
pub(super) fn rewrite(
    frames: &mut [Mbuf],
    finder: Finder<'_>,
    port: PortId,
    front: u128,
    (now, is_idle): (Option<Nanos>, bool),
) -> Count {
    let mut run = Count::default();
    for at in 0..frames.len() {
        frames.get(at + 2 * AHEAD).inspect(|frame| fetch_entry(frame, finder));
        frames.get(at + AHEAD).inspect(|frame| fetch_policer(frame, finder));
        let Some((top, slot)) = finder.find(&frames[at]) else { break };
        let (bytes, entry) = (frames[at].data_mut(), slot.entry());
        let Some((_, label)) = entry.route.direct_swap(is_idle).filter(|&(to, _)| to == port)
        else {
            break;
        };
        if let Route::Controlled(controls) = &entry.route
            && !now.is_some_and(|now| controls.policer.borrow_mut().pass(bytes.len() as u32, now))
        {
            break;
        }
        entry.count(|tally| tally.passed(bytes.len()));
        run.record(bytes.len());
        write_front(bytes, front, top.swapped(label));
    }
    run
}
