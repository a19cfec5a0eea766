//! The generator's two devices.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use dpdk::{Devargs, Driver, Link};

use crate::process::number_after;
use crate::wire::Wire;

/// The memif driver's `rsize`, a ring's slots as a power of two: its default, and its largest.
const DEFAULT_RING: u32 = 10;
const LARGEST_RING: u32 = 14;
const TIME_TO_LINK: Duration = Duration::from_secs(20);

pub struct Rig {
    pub sender: Wire,
    pub receiver: Wire,
    /// The slots of the receive ring, if it is one that counts no overflow but pushes back, so
    /// that it is the switch that drops the frames.
    pub silent_ring: Option<usize>,
    /// It runs on through all trials, so that none counts another's frames.
    pub next_serial: u64,
}

pub fn with_largest_rings(memif: &Devargs) -> Devargs {
    Devargs::new(&format!("{memif},rsize={LARGEST_RING}"))
}

impl Rig {
    /// Opens the sender and the receiver, and waits for their lines.
    pub async fn open(devices: &[Devargs]) -> Result<Self> {
        // By default, a switch on this machine has the last CPU.
        let avoid = dpdk::allowed_cpus().pop().into_iter().collect();
        let [sender, receiver] = <[Wire; 2]>::try_from(Wire::open_all(devices, 1500, avoid)?)
            .map_err(|_| anyhow!("give --port twice: the switch's input, then its output"))?;
        let start = Instant::now();
        for device in [sender.device(), receiver.device()] {
            while !matches!(device.link(), Link::Up(_)) {
                let name = device.config().devargs.name();
                ensure!(start.elapsed() < TIME_TO_LINK, "{name} has no link; check its other end");
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        }
        let silent_ring = (devices[1].driver() == Driver::Memif).then(|| {
            let given = number_after(&devices[1].to_string(), "rsize=");
            1 << given.map_or(DEFAULT_RING, |size| size as u32)
        });
        Ok(Self { sender, receiver, silent_ring, next_serial: 0 })
    }

    /// The slower card's bits a second. Virtual devices claim a speed too, which means nothing.
    pub fn line_rate(&self) -> Option<f64> {
        let speed = |wire: &Wire| match wire.device().link() {
            Link::Up(bytes @ 1..) if wire.device().config().devargs.is_pci() => Some(8 * bytes),
            _ => None,
        };
        [&self.sender, &self.receiver].into_iter().filter_map(speed).min().map(|bits| bits as f64)
    }
}
