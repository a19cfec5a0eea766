//! From a cell's connection to the outputs of its branches. Cells are copied into their outputs' frames.

use dpdk::Mempool;
use pseudowire::cell::{self, Cell, Header};
use traffic::Hints;

use super::Egress;
use crate::output::Parcel;
use crate::table::Entry;
use crate::tap::Step;
use crate::{CellLabel, DropReason, PortId};

impl Egress {
    /// Says whether the port takes this many cells in a row, and otherwise counts them as dropped.
    #[inline(always)]
    pub fn admit_cells(
        &mut self,
        (port, flow): (PortId, u32),
        cells: usize,
        is_eligible: bool,
        entry: &Entry,
    ) -> bool {
        let admission = self.admit(port, |output| match flow {
            0 => output.cell_admission(cells, is_eligible),
            _ if output.is_due() => Err(DropReason::QueueFull),
            _ => output.parcel_admission(cells),
        });
        admission.map_err(|reason| self.count_drop(port, reason, cells, entry)).is_ok()
    }

    /// Queues a copy of a cell that has been [admitted](Self::admit_cells), or counts why not.
    #[inline(always)]
    pub fn send_cell(
        &mut self,
        (port, flow): (PortId, u32),
        label: CellLabel,
        cell: &Cell,
        is_eligible: bool,
        entry: &Entry,
        pool: Mempool,
    ) {
        let Some(output) = &mut self.ports[port.index()] else { return };
        let mut cell = *cell;
        label.translate(Header::of(&cell)).write(&mut cell);
        let fill = |slots: &mut [Cell]| {
            slots[0] = cell;
            1
        };
        if flow == 0 && output.pack_cells(|| self.buffers.take(pool), fill).is_some() {
            self.recorder.note_frame(Step::Sent, port, output.kind, &[&output.cell_front, &cell]);
            entry.count(|tally| tally.left(cell::LEN));
            self.list(port);
        } else if flow != 0
            && let Some(frame) =
                self.buffers.take(pool).and_then(|buffer| output.frame_cell(&cell, buffer))
        {
            let parcel = Parcel {
                frame,
                flow,
                hints: Hints {
                    is_eligible,
                    is_merged: label.merges(),
                    is_of_path: label.is_path(),
                },
            };
            if let Some((frame, _)) = self.offer(parcel, port, cell::LEN, false, entry) {
                self.buffers.discard(frame);
            }
        } else {
            self.count_drop(port, DropReason::NoBuffer, 1, entry);
        }
    }

    /// See [`Output::pack_cells`]. It packs none, and counts no drop, if the port takes none.
    #[inline(always)]
    pub fn pack_cells(
        &mut self,
        port: PortId,
        pool: Mempool,
        fill: impl FnOnce(&mut [Cell]) -> usize,
    ) -> usize {
        let output = self.ports[port.index()]
            .as_mut()
            .filter(|output| output.cell_admission(1, true).is_ok());
        let count = output.and_then(|output| output.pack_cells(|| self.buffers.take(pool), fill));
        self.list(port);
        count.unwrap_or(0)
    }
}
