//! Switching MPLS frames (RFC 3032).

mod policed;
mod rewrite;
pub(crate) mod stack;
pub(crate) mod swap;
mod tree;

use dpdk::Mbuf;
use traffic::{Action, Unit};

use crate::egress::Egress;
use crate::ethernet::Framing;
use crate::exchange::{Cause, Exception};
use crate::input::Input;
use crate::table::{Entry, Table};
use crate::{Count, DropReason, Route, Stack, TtlMode, ip};
use rewrite::Matched;
use stack::{FIRST_UNRESERVED, Labelled, StackEntry};

/// Switches a frame, counted as input, whose label stack starts at `start`. [`swap`] is a shortcut
/// for the commonest kind.
pub(crate) fn switch(
    frame: Mbuf,
    start: usize,
    table: &Table,
    input: &mut Input,
    egress: &mut Egress,
) {
    let labelled = match Labelled::parse(frame.data(), start) {
        Ok(labelled) if labelled.depth > 0 => labelled,
        Ok(nulls) => {
            let top = StackEntry::all(&frame.data()[start..]).next();
            return ip::switch(frame, nulls.top, top, table, input, egress);
        }
        Err(reason) => return input.drop_frame(frame, reason, egress),
    };
    let depth = if table.stacked.is_some() { Stack::MAX } else { 1 };
    let labels: Stack = labelled.labels(frame.data()).take(depth).collect();
    let Some((entry, depth)) = table.longest_match(&labels) else {
        let reason = if labels[0] < FIRST_UNRESERVED {
            DropReason::ReservedLabel
        } else {
            DropReason::InvalidLabel
        };
        input.count_invalid(labels[0], reason, &mut egress.notices);
        return egress.buffers.discard(frame);
    };
    let matched = Matched::new(frame.data(), labelled, depth);
    let hop = Hop { has_expired: labelled.ttl <= 1, labels_kept: labelled.depth - depth };
    hop.forward(frame, entry, input, egress, |copy, labels, framing, is_pipe| {
        matched.rewrite(copy, labels, framing, is_pipe)
    });
}

/// The label that [`switch`] would look up first.
pub(crate) fn first_label(frame: &[u8], start: usize) -> Option<u32> {
    Labelled::parse(frame, start).ok()?.labels(frame).next()
}

/// The last step that labelled and unlabelled packets share.
pub(crate) struct Hop {
    pub has_expired: bool,
    /// The labels beneath those that are replaced.
    pub labels_kept: usize,
}

impl Hop {
    /// Sends the frame down the entry's branches. `rewrite` gets a branch's labels, its port's
    /// framing and whether it is a pipe, and must leave the frame as it was if it fails. The agent
    /// then gets to see it, so that it can tell the sender.
    #[inline(always)]
    pub fn forward(
        self,
        frame: Mbuf,
        entry: &Entry,
        input: &mut Input,
        egress: &mut Egress,
        rewrite: impl Fn(&mut Mbuf, &[u32], &Framing, bool) -> Result<(), DropReason>,
    ) {
        if matches!(entry.route, Route::Controlled(_)) && egress.strays.is_stray(&frame) {
            // It will arrive again, at its home.
            input.count -= Count { frames: 1, bytes: frame.frame_len() as u64 };
            egress.recorder.abandon();
            let _ = egress.strays.frames.push(frame);
            return;
        }
        entry.count(|tally| tally.arrived(frame.frame_len()));
        let (frame, reason) = if self.has_expired {
            input.drops.record(DropReason::TtlExpired, 1);
            (frame, DropReason::TtlExpired)
        } else {
            let is_pipe = input.settings.ttl_mode == TtlMode::Pipe;
            let action = egress.police(
                entry,
                Unit { cost: frame.frame_len() as u32, ..Unit::default() },
                input,
            );
            if action == Action::Discard {
                return egress.buffers.discard(frame);
            }
            let refused = egress.replicate(
                frame,
                entry,
                action != Action::Pass,
                input,
                |copy, labels, output| {
                    rewrite(
                        copy,
                        labels,
                        &output.framing,
                        is_pipe || output.ttl_mode == TtlMode::Pipe,
                    )
                },
            );
            let Some(refused) = refused else { return };
            refused
        };
        self.give_up(frame, reason, &entry.route, input, egress);
    }

    #[cold]
    fn give_up(
        self,
        frame: Mbuf,
        reason: DropReason,
        route: &Route,
        input: &mut Input,
        egress: &mut Egress,
    ) {
        // No error is sent for a tree, whose branches may disagree.
        let exception = route.only_branch().and_then(|(output, labels)| {
            let stack = stack::ENTRY_LEN * (labels.len() + self.labels_kept);
            let cause = match reason {
                DropReason::TtlExpired => Cause::TtlExpired,
                DropReason::TooBig => {
                    Cause::TooBig(egress.output(output)?.framing.mtu.saturating_sub(stack))
                }
                _ => return None,
            };
            Some(Exception { cause, output })
        });
        match exception {
            Some(exception) => input.escalate(frame, exception, egress),
            None => egress.buffers.discard(frame),
        }
    }
}
