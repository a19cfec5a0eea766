//! Our own end of the links to a switch's ports.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use dpdk::{Burst, Devargs, Device, DeviceConfig, Eal, EalConfig, Mbuf, RxQueue, TxQueue};
use gsmp::{LineStatus, PortNumber};
use gsmp_client::Client;
use tempfile::TempDir;

pub const BURST: usize = 64;
const BUFFERS: usize = 4095;
const TIME_TO_CONNECT: Duration = Duration::from_secs(10);

pub struct Wire {
    rx: RxQueue,
    tx: TxQueue,
    /// Frames that the device has not taken yet.
    pending: Burst<BURST>,
}

impl Wire {
    /// Starts DPDK, off the CPUs in `avoid` if it can, and opens each device.
    pub fn open_all(devices: &[Devargs], mtu: usize, avoid: Vec<usize>) -> Result<Vec<Self>> {
        let config = |devargs: &Devargs| DeviceConfig {
            devargs: devargs.clone(),
            mtu,
            buffers: BUFFERS,
            promiscuous: true,
        };
        let configs: Vec<DeviceConfig> = devices.iter().map(config).collect();
        let memory = configs.iter().map(DeviceConfig::memory).sum();
        let eal = Eal::init(&EalConfig {
            worker_cpus: avoid,
            devices: devices.into(),
            memory,
            extra_args: Vec::new(),
        })?;
        let open = |config: &DeviceConfig| {
            let (_, rx, tx) =
                Device::open(eal, config).with_context(|| config.devargs.to_string())?;
            Ok(Self { rx, tx, pending: Burst::default() })
        };
        configs.iter().map(open).collect()
    }

    /// Sends what is pending, or else up to `count` frames from `next`. Says how many it took from
    /// there; they are sent by later calls if the device has no room now.
    pub fn send<'a>(&mut self, count: usize, mut next: impl FnMut() -> &'a [u8]) -> usize {
        let mut taken = 0;
        if self.pending.is_empty() && count > 0 {
            taken = self.rx.device().pool().allocate(&mut self.pending, count);
            for buffer in self.pending.iter_mut() {
                buffer.fill(next()).expect("the frame is within the MTU");
            }
        }
        self.flush();
        taken
    }

    /// Offers up to `count` frames that `write` makes, and says how many of them the device took.
    /// The rest are forgotten, so that no frame leaves later than the caller thinks.
    pub fn offer(&mut self, count: usize, write: impl FnMut(&mut Mbuf)) -> usize {
        let mut burst = Burst::<BURST>::default();
        self.device().pool().allocate(&mut burst, count);
        burst.iter_mut().for_each(write);
        self.tx.send(&mut burst, BURST)
    }

    pub fn device(&self) -> &Device {
        self.rx.device()
    }

    pub fn flush(&mut self) {
        if !self.pending.is_empty() {
            self.tx.send(&mut self.pending, BURST);
        }
    }

    /// Passes a burst of frames to `each`, and says how many there were.
    pub fn receive(&mut self, mut each: impl FnMut(&[u8])) -> usize {
        let mut burst = Burst::<BURST>::default();
        let count = self.rx.receive(&mut burst);
        burst.iter().for_each(|frame| each(frame.data()));
        count
    }
}

/// Links in shared memory between a daemon's ports and this process.
pub struct Memif {
    folder: TempDir,
    /// The numbers in the devices' names, which must be unique in this process.
    numbers: Range<u32>,
}

impl Memif {
    pub fn new(first: u32, count: u32) -> Result<Self> {
        Ok(Self { folder: tempfile::tempdir()?, numbers: first..first + count })
    }

    fn device(&self, n: u32, role: &str) -> String {
        let folder = self.folder.path().display();
        format!("net_memif{n},id={n},role={role},socket={folder}/memif,socket-abstract=no")
    }

    /// The daemon's ports, from 1 on.
    pub fn ports(&self) -> String {
        let port = |(port, n): (u32, u32)| {
            format!("[[port]]\nnumber = {port}\ndevice = {:?}\n", self.device(n, "server"))
        };
        (1..).zip(self.numbers.clone()).map(port).collect()
    }

    /// The daemon's devices, for ports that need more than [`ports`](Self::ports) gives them.
    pub fn near_ends(&self) -> Vec<String> {
        self.numbers.clone().map(|n| self.device(n, "server")).collect()
    }

    pub fn far_ends(&self) -> Vec<Devargs> {
        self.numbers.clone().map(|n| Devargs::new(&self.device(n, "client"))).collect()
    }
}

/// Waits until the switch sees all its lines up.
pub async fn wait_for_lines(client: &Client) -> Result<()> {
    let start = Instant::now();
    while let Some(down) =
        client.ports().await?.iter().find(|port| port.line_status != LineStatus::UP)
    {
        ensure!(start.elapsed() < TIME_TO_CONNECT, "the line of port {} stays down", down.port);
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    Ok(())
}

/// Reads a port of the switch, and the device that is wired to it.
pub fn wiring(text: &str) -> Result<(PortNumber, Devargs)> {
    let (number, device) = text.split_once('=').context("write NUMBER=DEVICE")?;
    Ok((number.parse()?, Devargs::new(device)))
}
