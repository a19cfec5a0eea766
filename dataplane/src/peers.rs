//! The workers that share a device, and the frames that they pass each other.
//!
//! Each has a copy of the device's tables, and counts in it. Each connection also has a *home* among
//! them, by a hash of its top label. When frames are dealt out by label, all of a connection's go
//! there, and so keep their order. When the device spreads them as it likes, only those that have a
//! policer do, since it must see them all.

use dpdk::{Burst, Mbuf};
use rtrb::{Consumer, Producer, RingBuffer};

use crate::ethernet::{self, Received};
use crate::{BURST, mpls};

/// The most frames on their way from one worker to another.
pub(crate) const RING: usize = 512;

/// A worker's place among those of a device. The first is the device's owner.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Seat {
    pub index: usize,
    pub count: usize,
    pub by_label: bool,
}

impl Seat {
    /// The label that a frame is looked up by, if it has one.
    #[inline(always)]
    fn label(frame: &[u8]) -> Option<u32> {
        let plain = mpls::swap::top_entry(frame).map(|top| top.label());
        plain.filter(|&label| label >= mpls::stack::FIRST_UNRESERVED).or_else(|| {
            let link =
                Received::parse(frame).ok().filter(|link| link.ether_type == ethernet::MPLS)?;
            mpls::first_label(frame, link.payload)
        })
    }

    /// Multiplying by the golden ratio spreads any run of labels evenly, whatever its stride.
    #[inline(always)]
    fn home_of(self, label: u32) -> usize {
        (label.wrapping_mul(0x9e37_79b9) as usize * self.count) >> 32
    }

    /// A prefix's connection is at home with the owner.
    fn home(self, frame: &[u8]) -> usize {
        Self::label(frame).map_or(0, |label| self.home_of(label))
    }
}

/// Frames that have met a policer away from its home.
#[derive(Default)]
pub(crate) struct Strays {
    /// Set while frames that come straight from a shared device are being switched.
    pub seat: Option<Seat>,
    pub frames: Burst<BURST>,
}

impl Strays {
    /// Whether each labelled frame of the burst is at home.
    #[inline(always)]
    pub fn has_every_policer(&self) -> bool {
        self.seat.is_none_or(|seat| seat.by_label)
    }

    #[inline(always)]
    pub fn is_stray(&self, frame: &Mbuf) -> bool {
        self.seat.is_some_and(|seat| seat.home(frame.data()) != seat.index)
    }
}

/// One worker's rings to and from each worker of the device, itself included.
pub(crate) struct Peers {
    pub seat: Seat,
    /// Whether a port of the device returns its frames to the line, which only the owner can do.
    pub is_funnelled: bool,
    to: Box<[(Burst<BURST>, Producer<Mbuf>)]>,
    from: Box<[Consumer<Mbuf>]>,
}

impl Peers {
    /// Those of each of `count` workers.
    pub fn connect(count: usize, by_label: bool) -> Vec<Self> {
        let mut from: Vec<Vec<Consumer<Mbuf>>> = (0..count).map(|_| Vec::new()).collect();
        let mut rings_of = |_| {
            let ring = |from: &mut Vec<_>| {
                let (producer, consumer) = RingBuffer::new(RING);
                from.push(consumer);
                (Burst::default(), producer)
            };
            from.iter_mut().map(ring).collect()
        };
        let to: Vec<Box<[_]>> = (0..count).map(&mut rings_of).collect();
        let peers = |(index, (to, from)): (usize, (_, Vec<_>))| Self {
            seat: Seat { index, count, by_label },
            is_funnelled: false,
            to,
            from: from.into(),
        };
        to.into_iter().zip(from).enumerate().map(peers).collect()
    }

    /// Whether a burst could go to any of them. While it could not, the device is not read, so no
    /// frame is lost here.
    pub fn have_room(&self) -> bool {
        self.to.iter().all(|(_, ring)| ring.slots() >= BURST)
    }

    /// Passes on the frames of a burst from the device that are another worker's from the start.
    pub fn deal(&mut self, burst: &mut Burst<BURST>) {
        let seat = self.seat;
        if self.is_funnelled {
            self.pass_on(burst, |_| 0);
        } else if seat.by_label {
            self.pass_on(burst, |frame| {
                Seat::label(frame).map_or(seat.index, |label| seat.home_of(label))
            });
        }
    }

    /// Sends home the strays of that same burst.
    pub fn send_home(&mut self, strays: &mut Burst<BURST>) {
        let seat = self.seat;
        if !strays.is_empty() {
            self.pass_on(strays, |frame| seat.home(frame));
        }
    }

    /// Leaves this worker's own frames in `burst`.
    #[inline(always)]
    fn pass_on(&mut self, burst: &mut Burst<BURST>, worker_of: impl Fn(&[u8]) -> usize) {
        for frame in burst.drain() {
            let _ = self.to[worker_of(frame.data())].0.push(frame);
        }
        self.to[self.seat.index].0.move_to(burst, BURST);
        for (frames, ring) in self.to.iter_mut().filter(|(frames, _)| !frames.is_empty()) {
            if let Ok(slots) = ring.write_chunk_uninit(frames.len()) {
                slots.fill_from_iter(frames.drain());
            }
        }
    }

    /// Fills `burst` with what the worker in that seat has passed on.
    pub fn take(&mut self, seat: usize, burst: &mut Burst<BURST>) {
        let ring = &mut self.from[seat];
        for frame in ring.read_chunk(ring.slots().min(burst.room())).into_iter().flatten() {
            // Another core has it in its cache.
            frame.prefetch();
            let _ = burst.push(frame);
        }
        burst.iter().for_each(Mbuf::prefetch_data);
    }
}
