//! The tuned path: one label pushed on an IPv4 packet without options, from an untagged port to an
//! untagged port. Any other packet goes, unchanged and in its turn, to [`switch`](super::switch).
//!
//! A burst is gone through three times, so that the misses in the trie overlap, and then those on
//! the entries.

use arrayvec::ArrayVec;
use dpdk::{Drain, Mbuf};

use super::header::{Version, is_routable, sums_to_ones};
use crate::egress::Egress;
use crate::ethernet::{self, MIN_FRAME};
use crate::input::Input;
use crate::mpls::stack::{ENTRY_LEN, StackEntry};
use crate::output::Output;
use crate::table::trie::{Tries, Walk};
use crate::table::{Entry, Table};
use crate::{BURST, Count, PortId, Route, TtlMode};

const V4_HEADER: usize = 20;
/// The bytes up to the end of the IP header, as the frame leaves.
const FRONT: usize = ethernet::HEADER + ENTRY_LEN + V4_HEADER;

/// A sound packet that is to be forwarded.
struct Plan<'a> {
    walk: Walk<'a>,
    entry: Option<&'a Entry>,
    /// The end of its destination, which the walk has yet to see.
    rest: [u8; 2],
    len: u16,
}

/// Switches frames from the front of `frames` for as long as they are such packets.
#[inline(never)]
pub(crate) fn push(
    frames: &mut Drain<'_>,
    tries: &Tries,
    table: &Table,
    input: &mut Input,
    egress: &mut Egress,
) {
    let mut plans: ArrayVec<Plan<'_>, BURST> = ArrayVec::new();
    plans
        .extend(frames.remaining().iter().take(BURST).map_while(|frame| plan(frame, tries, input)));
    for plan in &mut plans {
        plan.entry = plan.walk.along(&plan.rest).found().and_then(|index| table.entry(index));
        plan.entry.inspect(|&entry| dpdk::prefetch(entry));
    }
    let mut plans = &plans[..];
    while let Some(first) = plans.first() {
        if let Some(&Route::Swap { port, .. }) = first.entry.map(|entry| &entry.route)
            && let Some(output) = egress.output(port)
            && [input.settings.ttl_mode, output.ttl_mode] == [TtlMode::Uniform; 2]
        {
            let (arrived, left) =
                rewrite(frames.remaining(), &plans[..plans.len().min(output.room())], port, output);
            if left.frames > 0 {
                input.count += arrived;
                egress.send_run(port, frames, left);
                plans = &plans[left.frames as usize..];
                continue;
            }
        }
        let Some(frame) = frames.next() else { return };
        input.count.record(frame.frame_len());
        super::switch(frame, ethernet::HEADER, None, table, input, egress);
        plans = &plans[1..];
    }
}

#[inline(always)]
fn plan<'a>(frame: &Mbuf, tries: &'a Tries, input: &Input) -> Option<Plan<'a>> {
    let bytes = frame.data();
    let (link, packet) = bytes.split_first_chunk::<{ ethernet::HEADER }>()?;
    let header @ &[.., a, b, c, d] = packet.first_chunk::<V4_HEADER>()?;
    let len = u16::from_be_bytes([header[2], header[3]]);
    let is_plain = link[12..] == ethernet::IPV4.to_be_bytes()
        && frame.frame_len() <= bytes.len().min(input.max_frame)
        && header[0] == 0x45
        && Version::V4.ttl(header) > 1
        && (V4_HEADER..=packet.len()).contains(&len.into())
        && sums_to_ones(header)
        && is_routable(&header[12..16], &[a, b, c, d])
        && !input.has_address(&[a, b, c, d]);
    let walk = is_plain.then(|| tries.start(false).along(&[a, b]))?;
    walk.prefetch(c);
    Some(Plan { walk, entry: None, rest: [c, d], len })
}

/// Rewrites the first frames that all go to `port`. Counts them as they arrived, and as they leave.
#[inline(never)]
fn rewrite(
    frames: &mut [Mbuf],
    plans: &[Plan<'_>],
    port: PortId,
    output: &Output,
) -> (Count, Count) {
    let (front, max_len) = (output.framing.front(ethernet::MPLS), output.max_plain_len());
    let (mut arrived, mut left) = (Count::default(), Count::default());
    for (frame, plan) in frames.iter_mut().zip(plans) {
        let Some(entry @ &Entry { route: Route::Swap { port: to, label }, .. }) = plan.entry else {
            break;
        };
        let (old_len, end) =
            (frame.frame_len(), ethernet::HEADER + ENTRY_LEN + usize::from(plan.len));
        if to != port || end > max_len {
            break;
        }
        let len = end.max(MIN_FRAME);
        let Some(bytes) = frame.reframe(-(ENTRY_LEN as isize), len) else { break };
        ethernet::zero_padding(bytes, end);
        let (link, header) = bytes[..FRONT].split_at_mut(FRONT - V4_HEADER);
        let ttl = Version::V4.ttl(header) - 1;
        Version::V4.set_ttl(header, ttl);
        link[..16].copy_from_slice(&front);
        link[14..].copy_from_slice(&StackEntry::new(label, 0, true, ttl).0.to_be_bytes());
        entry.count(|tally| tally.changed(old_len, len));
        arrived.record(old_len);
        left.record(len);
    }
    (arrived, left)
}
