//! What is counted. Every frame that arrives or is made here is at any moment sent, queued,
//! consumed, or dropped for one named reason. An ATM port counts cells instead of frames.

use std::ops::{AddAssign, SubAssign};
use std::sync::{Arc, Mutex, PoisonError};

use dpdk::Losses;

/// Frames and their bytes, from the Ethernet header to the last byte before the check sequence.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Count {
    /// Frames.
    pub frames: u64,
    /// Bytes.
    pub bytes: u64,
}

impl Count {
    /// Counts one frame.
    #[inline(always)]
    pub(crate) fn record(&mut self, len: usize) {
        *self += Self { frames: 1, bytes: len as u64 };
    }
}

impl AddAssign for Count {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        self.frames = self.frames.wrapping_add(other.frames);
        self.bytes = self.bytes.wrapping_add(other.bytes);
    }
}

impl SubAssign for Count {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        self.frames = self.frames.wrapping_sub(other.frames);
        self.bytes = self.bytes.wrapping_sub(other.bytes);
    }
}

macro_rules! drop_reasons {
    ($($variant:ident = $name:literal, $meaning:literal;)*) => {
        /// Why a frame was not forwarded.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum DropReason {
            $(#[doc = $meaning] $variant,)*
        }

        impl DropReason {
            /// Every reason.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name of its counter.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// What it says of the frame, in a sentence.
            pub fn meaning(self) -> &'static str {
                match self { $(Self::$variant => $meaning,)* }
            }
        }
    };
}

drop_reasons! {
    Runt = "runt", "It ends inside a header that the switch must read.";
    Oversize = "oversize", "It is longer than the input's buffers.";
    UnknownVlan = "unknown-vlan", "No port of the device has its VLAN, or takes untagged frames.";
    OtherHost = "other-host", "It is for another address, and the port is not promiscuous.";
    Unlabelled = "unlabelled", "It has no label, or none but explicit nulls.";
    UpstreamLabel = "upstream-label", "Its EtherType is 0x8848.";
    NoBottom = "no-bottom-of-stack", "It ends before its label stack does.";
    ReservedLabel = "reserved-label", "Its top label is reserved.";
    InvalidLabel = "invalid-label", "No connection has its label.";
    TtlExpired = "ttl-expired", "It arrived with a TTL of 0 or 1.";
    UnknownPayload = "unknown-payload", "Its last label was popped, and neither IPv4 nor IPv6 is beneath.";
    TooBig = "too-big", "It outgrew the output's MTU.";
    NoBuffer = "no-buffer", "No buffer was free for a multicast copy.";
    QueueFull = "queue-full", "The output's queue was full.";
    Policed = "policed", "It exceeded the traffic parameters of its connection or its class.";
    PacketDiscard = "packet-discard", "The cell's AAL5 frame was discarded for want of room.";
    NotEcnCapable = "not-ecn-capable", "Its congestion mark was popped, and nothing beneath can carry it.";
    LineDown = "line-down", "The output's line was down.";
    OutOfService = "out-of-service", "The port was unavailable, or looped the other way.";
    NoRoute = "no-route", "No prefix has its destination, or that is confined to the link.";
    BadIpHeader = "bad-ip-header", "Its IP version or one of its lengths is wrong.";
    BadChecksum = "bad-ip-checksum", "Its IPv4 header checksum is wrong.";
    Unresolved = "unresolved", "The output's next hop has not answered yet.";
    WrongPseudowire = "wrong-pseudowire", "It does not have the port's pseudowire label, alone.";
    PartialCell = "partial-cell", "It is not a whole number of cells.";
    IdleCell = "idle-cell", "The cell has VPI 0 and VCI 0.";
    MergeOverflow = "merge-overflow", "The cell's AAL5 frame did not fit the merge buffer.";
    MergeTimeout = "merge-timeout", "The cell's AAL5 frame did not end in time, or before its connection did.";
    Aal5Length = "aal5-length", "The cell is of a control message whose length is wrong.";
    Aal5Crc = "aal5-crc", "The cell is of a control message whose CRC is wrong.";
    BadControlWord = "bad-control-word", "Its control word has a wrong length, or is not of whole data.";
    BadAddress = "bad-q922-address", "Its Q.922 address is not of two or four bytes.";
    LinkManagement = "link-management", "It is for Frame Relay link management, which the switch does not run.";
    ControlQueueFull = "control-queue-full", "It was for the agent, which had too many waiting.";
}

/// A counter for each [`DropReason`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Drops([u64; DropReason::ALL.len()]);

impl Default for Drops {
    fn default() -> Self {
        Self([0; DropReason::ALL.len()])
    }
}

impl Drops {
    #[inline]
    pub fn record(&mut self, reason: DropReason, frames: usize) {
        self.0[reason as usize] += frames as u64;
    }

    /// Each reason whose count has grown, and by how much.
    pub fn since(&self, before: &Self) -> impl Iterator<Item = (DropReason, u64)> {
        let gain =
            |&reason: &DropReason| (reason, self.0[reason as usize] - before.0[reason as usize]);
        DropReason::ALL.iter().map(gain).filter(|&(_, gain)| gain > 0)
    }
}

impl AddAssign for Drops {
    fn add_assign(&mut self, other: Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, count)| *sum += count);
    }
}

/// The counters of a port.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortCounters {
    /// What arrived.
    pub input: Count,
    /// The copies made of it for second and later branches.
    pub copies: u64,
    /// The frames among them that were for the switch itself.
    pub consumed: u64,
    /// The frames among them that were dropped unopened. An ATM port counts each as one.
    pub malformed: u64,
    /// The frames that the switch itself gave the port to send.
    pub originated: u64,
    /// What the device took to send.
    pub output: Count,
    /// The frames that wait for it to do so.
    pub queued: u64,
    /// The frames that met congestion here, on branches that ask for marks.
    pub marks: u64,
    /// What its device lost outside these counts.
    pub losses: Losses,
    pub(crate) drops: Drops,
}

impl PortCounters {
    /// The frames dropped for `reason`: at the input before a branch was chosen, and at the
    /// output after.
    pub fn dropped(&self, reason: DropReason) -> u64 {
        self.drops.0[reason as usize]
    }
}

impl AddAssign<&Self> for PortCounters {
    fn add_assign(&mut self, other: &Self) {
        self.input += other.input;
        self.copies += other.copies;
        self.consumed += other.consumed;
        self.malformed += other.malformed;
        self.originated += other.originated;
        self.output += other.output;
        self.queued += other.queued;
        self.marks += other.marks;
        self.drops += other.drops;
    }
}

/// The counters of a connection.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ConnectionCounters {
    /// What arrived with its label.
    pub input: Count,
    /// What its outputs accepted, over all branches.
    pub output: Count,
    /// The frames that they had no room for.
    pub discards: u64,
    /// Refusals whose frames are not in `output` yet.
    owed: u64,
}

impl ConnectionCounters {
    /// Adds one worker's counts, and takes from the output the frames that another has refused. They are
    /// read in any order and at different moments, so the refusals may be ahead.
    pub(crate) fn include(&mut self, part: Self, refused: u64) {
        self.input += part.input;
        self.output += part.output;
        self.discards += part.discards + refused;
        let taken = self.output.frames.min(self.owed + refused);
        (self.output.frames, self.owed) = (self.output.frames - taken, self.owed + refused - taken);
    }
}

/// A connection's counters as its table entry keeps them. The output is kept as its difference from
/// the input, so that a frame which leaves as it came changes one count.
#[derive(Debug, Clone, Copy, Default)]
#[repr(C)]
pub(crate) struct Tally {
    input: Count,
    gain: Count,
    pub discards: u64,
}

impl Tally {
    pub const ZERO: Self = {
        let none = Count { frames: 0, bytes: 0 };
        Self { input: none, gain: none, discards: 0 }
    };

    /// Counts an arrival and its departure.
    #[inline(always)]
    pub fn passed(&mut self, len: usize) {
        self.input.record(len);
    }

    /// The same for several.
    #[inline(always)]
    pub fn all_passed(&mut self, count: Count) {
        self.input += count;
    }

    /// The same for a frame whose length changes.
    #[inline(always)]
    pub fn changed(&mut self, old_len: usize, new_len: usize) {
        self.input.record(old_len);
        self.gain.bytes = self.gain.bytes.wrapping_add(new_len.wrapping_sub(old_len) as u64);
    }

    #[inline(always)]
    pub fn arrived(&mut self, len: usize) {
        self.input.record(len);
        self.gain -= Count { frames: 1, bytes: len as u64 };
    }

    #[inline(always)]
    pub fn left(&mut self, len: usize) {
        self.gain.record(len);
    }

    #[inline(always)]
    pub fn all_left(&mut self, count: Count) {
        self.gain += count;
    }

    pub fn read(self) -> ConnectionCounters {
        let Self { input, gain: mut output, discards } = self;
        output += input;
        ConnectionCounters { input, output, discards, owed: 0 }
    }
}

/// Counters that the workers have been asked for.
#[derive(Debug, Default)]
pub struct Reading<T>(Arc<Mutex<T>>);

impl<T: Default> Reading<T> {
    /// The counters, once every worker has answered.
    pub fn take(&mut self) -> Option<T> {
        let value = Arc::get_mut(&mut self.0)?.get_mut();
        Some(std::mem::take(value.unwrap_or_else(PoisonError::into_inner)))
    }

    /// A worker's part in the reading. It travels with the command, and only the handle opens it.
    pub(crate) fn share(&self) -> Self {
        Self(Arc::clone(&self.0))
    }

    pub(crate) fn finish(self, update: impl FnOnce(&mut T)) {
        update(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner));
    }
}
