//! Switching ATM cells in an N-to-one pseudowire (RFC 4717). Each cell is switched by itself, and
//! each output packs its cells anew.

mod merge;
mod pack;
pub(crate) mod swap;

use dpdk::Mbuf;
use pseudowire::aal5::{self, Reassembler};
use pseudowire::cell::{self, Cell, Header};

use crate::egress::Egress;
use crate::ethernet::Received;
use crate::exchange::Channel;
use crate::input::Input;
use crate::output::cell_unit;
use crate::table::{Entry, Table, path_index};
use crate::{DropReason, PortId, PortKind, Route};
use merge::Merger;
use traffic::Action;

/// VPI 0, VCI 15 (RFC 3293 section 2).
pub(crate) const CONTROL_CHANNEL: u32 = 15;

/// What a branch to an ATM port has as its one label: a VPI above a VCI, and flags. With VCI 0 it is
/// a path's, and each cell keeps its VCI.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CellLabel(pub u32);

impl CellLabel {
    /// Other connections share the output, so AAL5 frames are sent whole.
    pub const MERGES: u32 = 1 << 31;

    #[inline(always)]
    pub(crate) fn merges(self) -> bool {
        self.0 & Self::MERGES != 0
    }

    #[inline(always)]
    pub(crate) fn is_path(self) -> bool {
        self.0 & 0xffff == 0
    }

    /// The header with which a cell leaves.
    #[inline(always)]
    pub(crate) fn translate(self, header: Header) -> Header {
        let kept = if self.is_path() { header.channel() & 0xffff } else { 0 };
        header.on(self.0 & 0x0fff_ffff | kept)
    }
}

/// What an ATM port keeps between cells.
#[derive(Default)]
pub(crate) struct Cells {
    merger: Merger,
    control: Reassembler,
}

impl Cells {
    pub fn waiting(&self) -> u64 {
        (self.merger.waiting() + self.control.cells()) as u64
    }

    /// Settles the cells that are held for `channel`, whose route was `old`. A branch that has ceased
    /// to merge gets them now, so that it loses no frame.
    pub fn reroute(
        &mut self,
        channel: u32,
        old: &Route,
        entry: Option<&Entry>,
        input: &mut Input,
        egress: &mut Egress,
    ) {
        let Some(count) = self.merger.held_for(channel).map(|held| held.len()) else { return };
        let (mut sent, mut still_merges) = (0, false);
        if let Some(entry) = entry {
            entry.route.for_each_label(|port: PortId, label: u32, flow: u32| {
                let mut has_merged = false;
                old.for_each_label(|old_port, old_label, _| {
                    has_merged |= (old_port, old_label) == (port, label | CellLabel::MERGES)
                });
                if CellLabel(label).merges() {
                    still_merges = true;
                } else if has_merged {
                    sent += count as u64;
                    if egress.admit_cells((port, flow), count, false, entry) {
                        for cell in self.merger.held_for(channel).into_iter().flatten() {
                            egress.send_cell(
                                (port, flow),
                                CellLabel(label | CellLabel::MERGES),
                                cell,
                                false,
                                entry,
                                input.pool,
                            );
                        }
                    }
                }
            });
        }
        input.copies += sent;
        if !still_merges {
            drop(self.merger.finish(channel));
            match sent {
                0 => input.drops.record(DropReason::MergeTimeout, count),
                _ => input.copies -= count as u64,
            }
        }
    }

    /// Gives up all held cells, whose connections have gone.
    pub fn forget(&mut self, input: &mut Input) {
        self.merger.expire(|_| true, &mut input.drops);
    }

    /// Lets a period pass, and says whether the next one matters too.
    pub fn tick(&mut self, input: &mut Input) -> bool {
        self.merger.tick(&mut input.drops)
    }
}

/// Switches any frame of an ATM port. [`swap`] is a shortcut for frames of one cell.
pub(crate) fn switch(
    frame: Mbuf,
    header: Received,
    table: &Table,
    input: &mut Input,
    state: &mut Cells,
    egress: &mut Egress,
) {
    let PortKind::Atm { wire, .. } = input.settings.kind else { return };
    let payload = header.pseudowire_payload(frame.data(), wire);
    let cells =
        match payload.and_then(|payload| cell::split(payload).ok_or(DropReason::PartialCell)) {
            Ok(cells) => cells,
            Err(reason) => return input.refuse(frame, reason, egress),
        };
    if table.is_large() {
        cells
            .iter()
            .filter_map(|cell| table.entry(Header::of(cell).channel()))
            .for_each(dpdk::prefetch);
    }
    let mut rest = cells;
    while let Some(cell) = rest.first() {
        let packed = if egress.recorder.is_on { 0 } else { pack::pack(rest, table, input, egress) };
        rest = &rest[packed.max(1)..];
        if packed > 0 {
            continue;
        }
        input.count.record(cell::LEN);
        match Header::of(cell).channel() {
            0 => input.drops.record(DropReason::IdleCell, 1),
            CONTROL_CHANNEL if input.settings.has_control => {
                receive_control(cell, &mut state.control, input, egress)
            }
            channel => match table
                .connection(channel)
                .or_else(|| table.connection(path_index(channel)))
            {
                Some(entry) => forward(cell, entry, &mut state.merger, input, egress),
                None => input.count_invalid(channel, DropReason::InvalidLabel, &mut egress.notices),
            },
        }
    }
    egress.buffers.discard(frame);
}

/// Sends a cell at once on the branches that do not merge. For the others it is held, as one more
/// copy, unless it is an OAM cell, which may come between a frame's cells.
#[inline(always)]
fn forward(
    cell: &Cell,
    entry: &Entry,
    merger: &mut Merger,
    input: &mut Input,
    egress: &mut Egress,
) {
    entry.count(|tally| tally.arrived(cell::LEN));
    let (mut cell, unit) = (*cell, cell_unit(Header::of(cell)));
    let action = egress.police(entry, unit, input);
    let header = if action == Action::Tag { Header::of(&cell).tagged() } else { Header::of(&cell) };
    if action == Action::Discard {
        return;
    }
    header.write(&mut cell);
    let (cell, is_eligible, mut sent, mut merging) =
        (&cell, unit.is_eligible || action != Action::Pass, 0, 0);
    entry.route.for_each_label(|port, label, flow| {
        if CellLabel(label).merges() && header.is_user() {
            merging += 1;
            return;
        }
        sent += 1;
        if egress.admit_cells((port, flow), 1, is_eligible, entry) {
            egress.send_cell((port, flow), CellLabel(label), cell, is_eligible, entry, input.pool);
        }
    });
    input.copies += sent + merging.min(1) - 1;
    if merging > 0 {
        merge(cell, is_eligible, entry, merging, merger, input, egress);
    }
}

#[inline(never)]
fn merge(
    cell: &Cell,
    is_eligible: bool,
    entry: &Entry,
    branches: u64,
    merger: &mut Merger,
    input: &mut Input,
    egress: &mut Egress,
) {
    let header = Header::of(cell);
    if !header.ends_frame() {
        merger.hold(header.channel(), cell, &mut input.drops);
        return input.start_ticking(&mut egress.notices);
    }
    let Some(held) = merger.finish(header.channel()) else {
        return input.drops.record(DropReason::MergeOverflow, 1);
    };
    let count = held.cells().len() + 1;
    input.copies += (branches - 1) * count as u64;
    entry.route.for_each_label(|port, label, flow| {
        if CellLabel(label).merges() && egress.admit_cells((port, flow), count, is_eligible, entry)
        {
            for cell in held.cells().chain([cell]) {
                egress.send_cell(
                    (port, flow),
                    CellLabel(label),
                    cell,
                    is_eligible,
                    entry,
                    input.pool,
                );
            }
        }
    });
}

#[inline(never)]
fn receive_control(
    cell: &Cell,
    reassembler: &mut Reassembler,
    input: &mut Input,
    egress: &mut Egress,
) {
    if !Header::of(cell).is_user() {
        input.consumed += 1;
        return;
    }
    let cells = reassembler.cells() + 1;
    let reason = match reassembler.push(cell) {
        None => return,
        Some(Err(aal5::Fault::Length)) => DropReason::Aal5Length,
        Some(Err(aal5::Fault::Crc)) => DropReason::Aal5Crc,
        Some(Ok(message)) => match egress.buffers.copy(message, input.pool) {
            None => DropReason::NoBuffer,
            Some(copy) => match input.punts.push(Channel::Control, copy, None, &mut egress.notices)
            {
                Ok(()) => return input.consumed += cells as u64,
                Err(copy) => {
                    egress.buffers.discard(copy);
                    DropReason::ControlQueueFull
                }
            },
        },
    };
    input.drops.record(reason, cells);
}
