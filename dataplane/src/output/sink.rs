//! Where a worker puts a port's frames.
//!
//! A device's owner has the traffic managers of its ports. Any other worker sends on a transmit queue of
//! its own if the device has one for it, and if the port has no rate and no flows, which must see all its
//! frames. Otherwise it hands them over through two rings. Either way a connection's frames keep their
//! order.

use dpdk::Mbuf;
use rtrb::{Consumer, Producer, RingBuffer};
use traffic::{Hints, Manager};

use super::{Format, QUEUE};
use crate::port::Units;
use crate::{Count, PortSettings};

/// A frame for the traffic manager.
pub(crate) struct Parcel {
    pub frame: Mbuf,
    pub flow: u32,
    pub hints: Hints,
}

/// The far end of a [`Handover`].
pub(crate) struct Feed {
    /// It is read only as the port's queue has room.
    pub plain: Consumer<Mbuf>,
    /// It is read at once, so that no frame waits behind one of a lower priority.
    pub parcels: Consumer<Parcel>,
}

impl Feed {
    /// The frames or cells in its rings.
    pub fn waiting(&mut self, units: Units) -> u64 {
        let plain = self.plain.read_chunk(self.plain.slots()).map_or(0, |chunk| {
            let (front, back) = chunk.as_slices();
            units.sum(front.iter().chain(back)).frames
        });
        plain + self.parcels.slots() as u64
    }
}

pub(crate) struct Handover {
    pub plain: Producer<Mbuf>,
    parcels: Producer<Parcel>,
    /// Parcels that go at the next flush. It has room for [`QUEUE`].
    pub staged: Vec<Parcel>,
    /// The device's index.
    pub device: usize,
    /// Whether the port has ever had a flow.
    pub is_scheduled: bool,
    /// Whether the rings are passed by, if this worker has a transmit queue.
    pub may_bypass: bool,
    /// What went through them, and so is counted by the owner.
    pub handed_over: Count,
}

impl Handover {
    pub fn new(device: usize) -> (Self, Feed) {
        let ((plain, plain_end), (parcels, parcels_end)) =
            (RingBuffer::new(QUEUE), RingBuffer::new(QUEUE));
        (
            Self {
                plain,
                parcels,
                staged: Vec::with_capacity(QUEUE),
                device,
                is_scheduled: false,
                may_bypass: false,
                handed_over: Count::default(),
            },
            Feed { plain: plain_end, parcels: parcels_end },
        )
    }

    /// Hands over all staged parcels or none, so that no AAL5 frame is cut, and says which.
    pub fn send_parcels(&mut self, units: Units) -> bool {
        let Ok(slots) = self.parcels.write_chunk_uninit(self.staged.len()) else { return false };
        self.handed_over += units.sum(self.staged.iter().map(|parcel| &parcel.frame));
        slots.fill_from_iter(self.staged.drain(..)) > 0
    }
}

#[expect(
    clippy::large_enum_variant,
    reason = "every flush looks at the manager, and an output is boxed"
)]
pub(crate) enum Sink {
    /// The device with this index, which also gets what the other workers hand over.
    Device { index: usize, feeds: Box<[Feed]>, manager: Manager<Format> },
    /// The worker that has the device.
    Worker(Handover),
}

impl Sink {
    pub fn device(index: usize, feeds: Vec<Feed>, settings: &PortSettings) -> Self {
        Self::Device { index, feeds: feeds.into(), manager: Manager::new(Format::new(settings)) }
    }
}
