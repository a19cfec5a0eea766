//! The sending side of one port: what it takes, and what waits.

mod cells;
mod format;
mod pacer;
mod sending;
mod sink;
mod state;

use arrayvec::ArrayVec;
use dpdk::{Burst, Drain, MAX_DEVICES, Mbuf, TxQueue};
use traffic::{Backlog, Manager, Nanos};

use crate::counters::Drops;
use crate::ethernet::{self, Framing};
use crate::port::Units;
use crate::{BURST, Count, DropReason, PortKind, PortMode, PortSettings, PortState, TtlMode};
pub(crate) use format::{Arrival, Format, cell_unit};
use pacer::Pacer;
pub(crate) use sink::{Handover, Parcel, Sink};

/// The most frames that wait for a port, in its queue and in each ring that leads to it.
pub(crate) const QUEUE: usize = 512;
/// A port is congested while more than this many wait.
const THRESHOLD: usize = QUEUE / 4;
/// From so many on, it takes no frame that is eligible for discard.
const DISCARD_THRESHOLD: usize = QUEUE / 4 * 3;
/// The most that wait to pass that queue.
pub(crate) const EXPRESS: usize = 256;

pub(crate) type Devices = [Option<TxQueue>; MAX_DEVICES];

/// Each worker has one for each port. What a plain frame needs comes first, in one cache line.
#[repr(C, align(64))]
pub(crate) struct Output {
    pub framing: Framing,
    /// The longest frame that may be queued as it is, with an untagged header. Zero if none may.
    max_plain_len: u32,
    /// Whether the port is among those that its worker flushes.
    pub is_listed: bool,
    /// Why it takes no switched frame in its present state, if so.
    closed: Option<DropReason>,
    /// What has entered a queue and was not dropped from it. Frames are counted on their way in
    /// because once sent they are the driver's and cannot be read.
    admitted: Count,
    queue: Burst<QUEUE>,
    pub ttl_mode: TtlMode,
    pub kind: PortKind,
    units: Units,
    /// On an ATM port, all that a frame has in front of its cells.
    pub cell_front: ArrayVec<u8, 26>,
    /// How many more cells the last frame in the queue takes. A flush closes it.
    cell_room: usize,
    /// Whether the last flush left more than [`THRESHOLD`] waiting.
    is_congested: bool,
    /// Whether it left any.
    has_leftovers: bool,
    /// The frames for the traffic manager since then.
    offered: usize,
    pub format: Format,
    has_peer: bool,
    state: PortState,
    pacer: Option<Pacer>,
    pub drops: Drops,
    originated: u64,
    sink: Sink,
    /// Frames that were not switched: the agent's own, and those of an external loopback. They go
    /// first and are not paced.
    express: Burst<EXPRESS>,
}

impl Output {
    pub fn new(mac: [u8; 6], settings: &PortSettings, sink: Sink) -> Self {
        let framing = Framing::new(settings.peer_mac.unwrap_or_default(), mac, settings);
        let mut cell_front = ArrayVec::new();
        if let PortKind::Atm { wire, .. } = settings.kind {
            let tag = settings.vlan.into_iter().flat_map(|vlan| [ethernet::VLAN, vlan]);
            cell_front.extend(framing.addresses);
            cell_front.extend(tag.chain([ethernet::MPLS]).flat_map(u16::to_be_bytes));
            cell_front.extend(wire.header().into_iter().take(wire.header_len()));
        }
        Self {
            framing,
            kind: settings.kind,
            units: settings.units(),
            cell_front,
            cell_room: 0,
            is_congested: false,
            offered: 0,
            has_leftovers: false,
            format: Format::new(settings),
            has_peer: settings.peer_mac.is_some(),
            ttl_mode: settings.ttl_mode,
            state: PortState::default(),
            closed: Some(DropReason::LineDown),
            max_plain_len: 0,
            pacer: None,
            admitted: Count::default(),
            drops: Drops::default(),
            originated: 0,
            sink,
            is_listed: false,
            queue: Burst::default(),
            express: Burst::default(),
        }
    }

    #[inline(always)]
    pub fn max_plain_len(&self) -> usize {
        self.max_plain_len as usize
    }

    /// How many frames it takes, whatever they are.
    #[inline(always)]
    pub fn room(&self) -> usize {
        DISCARD_THRESHOLD.saturating_sub(self.queue.len())
    }

    /// Why it takes no switched frame in its present state, if so.
    #[inline(always)]
    pub fn check_open(&self) -> Result<(), DropReason> {
        self.closed.map_or(Ok(()), Err)
    }

    #[inline(always)]
    fn room_for(&self, is_eligible: bool) -> usize {
        if is_eligible { self.room() } else { self.queue.room() }
    }

    /// Whether its own queue takes a switched frame now.
    #[inline(always)]
    pub fn admission(&self, is_eligible: bool) -> Result<(), DropReason> {
        self.check_open()?;
        if self.room_for(is_eligible) == 0 { Err(DropReason::QueueFull) } else { Ok(()) }
    }

    /// Whether its device takes all that it is given, so that there is nothing to schedule. Should that
    /// change, two bursts at most have jumped the queue.
    #[inline(always)]
    pub fn is_idle(&self) -> bool {
        matches!(&self.sink, Sink::Device { manager, .. } if manager.is_empty())
            && self.pacer.is_none()
            && !self.has_leftovers
            && self.queue.len() < BURST
    }

    /// Its traffic manager, if this worker has the device.
    pub fn manager(&mut self) -> Option<&mut Manager<Format>> {
        if let Sink::Device { manager, .. } = &mut self.sink { Some(manager) } else { None }
    }

    fn backlog(&self) -> Backlog {
        Backlog { len: self.queue.len(), is_congested: self.is_congested }
    }

    pub fn is_room_congested(&mut self, room: u16) -> bool {
        let front = self.backlog();
        self.manager().is_some_and(|manager| manager.is_congested(room, front))
    }

    /// Whether it should be flushed before it is offered more, lest a burst overflow an idle room.
    pub fn is_due(&self) -> bool {
        self.offered >= BURST
    }

    /// Whether this many frames in a row get as far as the traffic manager.
    pub fn parcel_admission(&self, count: usize) -> Result<(), DropReason> {
        self.check_open()?;
        match &self.sink {
            Sink::Worker(handover) if handover.staged.len() + count > QUEUE => {
                Err(DropReason::QueueFull)
            }
            _ => Ok(()),
        }
    }

    /// Gives the traffic manager a frame that has [admission](Self::parcel_admission). What another
    /// worker's manager refuses is counted there.
    pub fn offer(&mut self, parcel: Parcel, now: Nanos) -> Result<(), (Mbuf, DropReason)> {
        let (front, count) = (self.backlog(), self.units.of(parcel.frame.frame_len()));
        self.offered += 1;
        match &mut self.sink {
            Sink::Worker(handover) => handover.staged.push(parcel),
            Sink::Device { manager, .. } => manager
                .offer(parcel.frame, parcel.flow, parcel.hints, front, now)
                .map_err(|(frame, refusal)| (frame, sending::reason_for(refusal)))?,
        }
        self.admitted += count;
        Ok(())
    }

    /// Queues a frame that has [admission](Self::admission).
    #[inline(always)]
    pub fn push(&mut self, frame: Mbuf) {
        self.admitted.record(frame.frame_len());
        let _ = self.queue.push(frame);
    }

    /// Queues the first frames of `frames`, which `run` counts and for which there is room.
    #[inline(always)]
    pub fn push_run(&mut self, frames: &mut Drain<'_>, run: Count) {
        frames.move_to(&mut self.queue, run.frames as usize);
        self.admitted += run;
    }

    /// Counts a frame of the agent's, and its drop if the port may not send it.
    pub fn originate(&mut self, frame: Option<&Mbuf>) -> Result<(), DropReason> {
        let count = frame.map_or(1, |frame| self.units.of(frame.frame_len()).frames);
        self.originated += count;
        let reason = match frame {
            None => DropReason::NoBuffer,
            Some(_) if self.state.mode != PortMode::Available => DropReason::OutOfService,
            Some(_) => return Ok(()),
        };
        self.drops.record(reason, count as usize);
        Err(reason)
    }

    /// Queues a frame for the device as it is, or counts why not and hands it back.
    pub fn push_express(&mut self, frame: Mbuf) -> Result<(), (Mbuf, DropReason)> {
        let len = frame.frame_len();
        // Only the owner has a way past the queue, and frames go to it once all know of a loop.
        let (frame, reason) = if let Sink::Worker(_) = self.sink {
            (frame, DropReason::OutOfService)
        } else if !self.state.line_up {
            (frame, DropReason::LineDown)
        } else if len > self.framing.header_len() + self.framing.mtu {
            (frame, DropReason::TooBig)
        } else if let Err(frame) = self.express.push(frame) {
            (frame, DropReason::QueueFull)
        } else {
            self.admitted += self.units.of(len);
            return Ok(());
        };
        self.drops.record(reason, self.units.of(len).frames as usize);
        Err((frame, reason))
    }

    /// Whether its switched frames return to its own input on this worker.
    pub fn is_looped(&self) -> bool {
        matches!(self.state.mode, PortMode::InternalLoop | PortMode::BothwayLoop)
            && matches!(self.sink, Sink::Device { .. })
    }

    #[inline(always)]
    fn has_feeds(&self) -> bool {
        matches!(&self.sink, Sink::Device { feeds, .. } if !feeds.is_empty())
    }

    #[inline(always)]
    fn has_managed(&self) -> bool {
        match &self.sink {
            Sink::Device { manager, .. } => !manager.is_empty(),
            Sink::Worker(handover) => !handover.staged.is_empty(),
        }
    }

    #[inline(always)]
    fn has_switched(&self) -> bool {
        !self.queue.is_empty() || self.has_managed()
    }

    /// Whether it must be flushed again without being given another frame.
    pub fn is_busy(&self) -> bool {
        self.has_feeds() || self.is_congested || self.has_switched() || !self.express.is_empty()
    }
}
