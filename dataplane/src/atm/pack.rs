//! The tuned path for frames of several cells: a run of them to one port is copied in one go.

use pseudowire::cell::{self, Cell, Header};

use super::CellLabel;
use crate::egress::Egress;
use crate::input::Input;
use crate::table::{Entry, Table};
use crate::{Count, PortId, Route};

/// The entry, the port and the label of a cell whose channel has one plain branch.
#[inline(always)]
fn find(header: Header, table: &Table) -> Option<(&Entry, PortId, u32)> {
    let entry = table.entry(header.channel())?;
    let Route::Swap { port, label } = entry.route else { return None };
    (!CellLabel(label).merges()).then_some((entry, port, label))
}

/// Switches some cells from the front of `cells`, and says how many. With none, the first is for the
/// general path.
#[inline(always)]
pub(super) fn pack(cells: &[Cell], table: &Table, input: &mut Input, egress: &mut Egress) -> usize {
    let Some((_, port, _)) = cells.first().and_then(|cell| find(Header::of(cell), table)) else {
        return 0;
    };
    let count = egress.pack_cells(port, input.pool, |slots| copy(cells, slots, port, table));
    input.count += Count { frames: count as u64, bytes: (count * cell::LEN) as u64 };
    count
}

#[inline(never)]
fn copy(cells: &[Cell], slots: &mut [Cell], port: PortId, table: &Table) -> usize {
    let mut count = 0;
    for (cell, slot) in cells.iter().zip(slots) {
        let header = Header::of(cell);
        let Some((entry, _, label)) = find(header, table).filter(|found| found.1 == port) else {
            break;
        };
        *slot = *cell;
        header.on(label).write(slot);
        entry.count(|tally| tally.passed(cell::LEN));
        count += 1;
    }
    count
}
