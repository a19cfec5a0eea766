//! Device names, and what particular drivers need that DPDK's interface does not tell.

use std::fmt;

use crate::Interface;
use crate::mempool::Layout;

/// An Ethernet header with one VLAN tag.
const TAGGED_HEADER: usize = 18;
/// DPDK's usual frame room. Network cards round theirs down to a multiple of 1,024.
const STANDARD_ROOM: usize = 2048;
/// Where the kernel puts a frame in a slot of a packet socket's ring.
const PACKET_SLOT_HEADER: usize = 66;
const PACKET_SLOTS: usize = 1024;

/// A DPDK device string: a PCI address or a virtual device's name, then `,key=value` pairs.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Devargs(String);

/// The drivers that need something of their own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Driver {
    /// A kernel interface, through a packet socket.
    AfPacket,
    /// A kernel interface, through an XDP socket.
    AfXdp,
    /// Memory shared with another process.
    Memif,
    /// Capture files or a kernel interface, through libpcap.
    Pcap,
    /// A network card, or any other virtual device.
    Other,
}

impl Devargs {
    /// Any device string.
    pub fn new(text: &str) -> Self {
        Self(text.trim().into())
    }

    /// A kernel interface, through the af_packet driver.
    pub fn for_interface(name: &str) -> Self {
        // DPDK cuts a device's name at a comma and reads a colon as the end of a bus's name.
        Self(format!("net_af_packet_{},iface={name}", name.replace([':', ','], "_")))
    }

    /// The device's name, without arguments.
    pub fn name(&self) -> &str {
        self.0.split(',').next().unwrap_or_default()
    }

    /// The kernel interface that the device sends and receives through, if it has one.
    pub fn interface(&self) -> Option<&str> {
        matches!(self.driver(), Driver::AfPacket | Driver::AfXdp | Driver::Pcap)
            .then(|| self.get("iface"))?
    }

    /// Whether both name one device or one interface, so that only one of them can be open.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.name() == other.name()
            || self.interface().is_some_and(|name| other.interface() == Some(name))
    }

    /// Whether the name is a PCI address.
    pub fn is_pci(&self) -> bool {
        let name = self.name().trim_start_matches("pci:");
        name.contains(':') && name.chars().all(|c| c.is_ascii_hexdigit() || c == ':' || c == '.')
    }

    /// The PCI address as the kernel writes it, if the name is one.
    pub fn pci_address(&self) -> Option<String> {
        let name = self.name().trim_start_matches("pci:").to_ascii_lowercase();
        let domain = if name.matches(':').count() == 1 { "0000:" } else { "" };
        self.is_pci().then(|| format!("{domain}{name}"))
    }

    /// The offloads of its `interface` that change frames before the device sees them, by the names
    /// of `ethtool -K`.
    pub fn harmful_offloads(&self, interface: &Interface) -> Vec<&'static str> {
        // XDP comes before GRO. The other drivers put a stripped tag back.
        let harmless = if self.driver() == Driver::AfXdp { "gro" } else { "rxvlan" };
        interface.receive_offloads().into_iter().filter(|&offload| offload != harmless).collect()
    }

    /// The bytes of the two rings that af_packet locks in memory.
    pub fn packet_ring_bytes(&self, mtu: usize) -> usize {
        let slots = self.get("framecnt").and_then(|count| count.parse().ok());
        self.slot(mtu).saturating_mul(slots.unwrap_or(PACKET_SLOTS)).saturating_mul(2)
    }

    /// An argument that spreads frames over several receive queues, of which one would be read.
    pub fn extra_queues(&self) -> Option<&'static str> {
        ["qpairs", "queue_count"].into_iter().find(|key| self.get(key).is_some_and(|n| n != "1"))
    }

    fn get(&self, key: &str) -> Option<&str> {
        self.0.split(',').find_map(|pair| pair.strip_prefix(key)?.strip_prefix('='))
    }

    /// The driver that the name selects.
    pub fn driver(&self) -> Driver {
        let name = self.name().trim_start_matches("vdev:");
        let kind = name.strip_prefix("net_").or(name.strip_prefix("eth_")).unwrap_or_default();
        [
            ("af_packet", Driver::AfPacket),
            ("af_xdp", Driver::AfXdp),
            ("memif", Driver::Memif),
            ("pcap", Driver::Pcap),
        ]
        .into_iter()
        .find_map(|(prefix, driver)| kind.starts_with(prefix).then_some(driver))
        .unwrap_or(Driver::Other)
    }

    /// The size of a buffer, or of a slot in the driver's own ring, that holds any frame whole.
    fn slot(&self, mtu: usize) -> usize {
        let given = self.get("framesz").and_then(|size| size.parse().ok());
        given.unwrap_or((mtu + TAGGED_HEADER + 128).next_multiple_of(STANDARD_ROOM))
    }

    /// The string with the arguments that frames of `mtu` need, unless the user chose them.
    pub(crate) fn sized_for(&self, mtu: usize) -> String {
        let slot = self.slot(mtu);
        let none_of = |keys: &[&str]| keys.iter().all(|key| self.get(key).is_none());
        match self.driver() {
            // The driver needs slots that fill their blocks, and blocks of whole pages.
            Driver::AfPacket if none_of(&["framesz", "blocksz", "framecnt"]) => {
                format!("{self},framesz={slot},blocksz={},framecnt={PACKET_SLOTS}", 2 * slot)
            }
            // After a frame that spans slots, the driver leaves their "more follows" flags set.
            Driver::Memif if none_of(&["bsize", "zero-copy"]) => format!("{self},bsize={slot}"),
            _ => self.0.clone(),
        }
    }

    /// The frame room of the device's buffers.
    pub(crate) fn frame_room(&self, mtu: usize) -> usize {
        match self.driver() {
            // The kernel's frames may not cross a page, and the driver assumes there are no gaps.
            Driver::AfXdp => Layout::WHOLE_PAGE,
            _ => self.slot(mtu).max(STANDARD_ROOM),
        }
    }

    /// The longest frame that is sure to arrive whole.
    pub(crate) fn max_frame(&self, mtu: usize) -> usize {
        match self.driver() {
            // The kernel cuts a frame to its slot and the driver does not tell, so a frame that
            // fills the slot may have been longer.
            Driver::AfPacket => self.slot(mtu).saturating_sub(PACKET_SLOT_HEADER + 1),
            _ => self.frame_room(mtu),
        }
    }

    /// The largest MTU that works, given the one that the driver claims.
    pub(crate) fn max_mtu(&self, mtu: usize, claimed: usize) -> usize {
        match self.driver() {
            // These two always claim 1,500.
            Driver::AfPacket | Driver::Memif => self.max_frame(mtu).saturating_sub(TAGGED_HEADER),
            // This one forgets the pool's header and the tag.
            Driver::AfXdp => claimed.min(Layout::WHOLE_PAGE - 256 - TAGGED_HEADER),
            _ => claimed,
        }
    }
}

impl fmt::Display for Devargs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
