//! How many queues a device gets, by what its driver can do safely.

use dpdk_sys::shim_device_info;

use crate::{Devargs, Driver, Error};

/// The most receive queues of one device.
pub const MAX_QUEUES: u16 = dpdk_sys::SHIM_QUEUES as u16;

impl Devargs {
    /// Fails if it is plain without opening the device that it cannot have so many receive queues.
    pub fn check_queues(&self, receivers: u16) -> Result<(), Error> {
        let sources = ["rx_pcap", "rx_iface", "rx_iface_in"].map(|key| self.all(key).count());
        let sources: usize = sources.iter().sum();
        let problem = match self.driver() {
            _ if !(1..=MAX_QUEUES).contains(&receivers) => {
                format!("it cannot have {receivers} queues; set `queues` from 1 to {MAX_QUEUES}")
            }
            // On closing, the driver frees all queues with the first and then reads the second.
            Driver::AfXdp if receivers > 1 || self.extra_queues().is_some() => {
                "af_xdp works with one queue only; set `queues = 1`, or use `interface`".into()
            }
            // Queues for which the client brings no ring would all use the first ring.
            Driver::Memif if receivers > 1 && self.get("role") == Some("server") => {
                "a memif server works with one queue only; set `queues = 1`, or `role=client`"
                    .into()
            }
            Driver::Pcap if sources > receivers.into() => {
                format!(
                    "it reads {sources} sources, each on its own queue; set `queues = {sources}`"
                )
            }
            _ => return Ok(()),
        };
        Err(Error(problem))
    }
}

/// The queues of one device.
#[derive(Debug, Clone, Copy)]
pub(crate) struct QueuePlan {
    /// The receive queues that are set up.
    pub rx: u16,
    /// The transmit queues that are set up.
    pub tx: u16,
    /// How many of the transmit queues lead to the device's line.
    pub senders: u16,
}

impl QueuePlan {
    pub fn new(
        devargs: &Devargs,
        info: &shim_device_info,
        receivers: u16,
        senders: u16,
    ) -> Result<Self, Error> {
        let (max_rx, max_tx) = (info.max_rx_queues, info.max_tx_queues);
        if receivers > max_rx {
            let or = match devargs.driver() {
                Driver::Pcap => ", or give one `rx_pcap=` for each",
                _ => "",
            };
            return Err(Error(format!(
                "it cannot receive on {receivers} queues; set `queues = {max_rx}`{or}"
            )));
        }
        if devargs.is_kind("ring") {
            // Closing frees only the rings that were set up, and the others block the name.
            return Ok(Self { rx: max_rx, tx: max_tx, senders: receivers });
        }
        let wanted = match devargs.driver() {
            Driver::Pcap => max_tx,
            _ if devargs.is_pci() || devargs.is_kind("null") => senders,
            // The others have their queues in pairs.
            _ => receivers,
        };
        let tx = wanted.min(max_tx).max(1);
        Ok(Self { rx: receivers, tx, senders: tx })
    }
}
