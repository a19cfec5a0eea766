//! Ethernet devices and their queues.

use std::ffi::CString;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::driver::Driver;
use crate::mempool::Layout;
use crate::packet_socket::PacketSocket;
use crate::{Burst, Devargs, Eal, Error, Interface, Mempool};

/// The most devices that DPDK can have open.
pub const MAX_DEVICES: usize = dpdk_sys::SHIM_MAX_DEVICES;
const RX_RING: u16 = 1024;
const TX_RING: u16 = 512;

/// The DPDK ports that are open. Probing and closing hold this lock.
static OPEN: Mutex<Vec<u16>> = Mutex::new(Vec::new());

fn control() -> MutexGuard<'static, Vec<u16>> {
    OPEN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What to open, and how.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DeviceConfig {
    /// The device.
    pub devargs: Devargs,
    /// The largest payload behind an Ethernet header and its tag.
    pub mtu: usize,
    /// The size of its pool.
    pub buffers: usize,
    /// Whether it receives frames for other unicast addresses.
    pub promiscuous: bool,
}

impl DeviceConfig {
    /// The most buffers that a device keeps to receive into. af_xdp takes the most.
    pub const HELD_FOR_RECEIVING: usize = 2048;
    /// The most buffers that a network card keeps after sending them.
    pub const HELD_AFTER_SENDING: usize = TX_RING as usize;

    fn layout(&self) -> Layout {
        Layout { count: self.buffers, frame_room: self.devargs.frame_room(self.mtu) }
    }

    /// An upper bound on the bytes of the device's pool.
    pub fn memory(&self) -> usize {
        self.layout().bytes()
    }
}

/// The state of a device's line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Link {
    /// Frames can pass, at this many bytes a second (0 if the driver does not know).
    Up(u64),
    /// They cannot.
    Down,
    /// The device was unplugged, or its interface deleted.
    Gone,
}

/// Frames lost in the driver, the kernel or the card.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Losses {
    /// Arrived while the receive ring was full.
    pub missed: u64,
    /// Arrived damaged.
    pub receive_errors: u64,
    /// Accepted for sending, and not sent.
    pub transmit_errors: u64,
}

/// A probed DPDK port, which closes when dropped.
#[derive(Debug)]
struct Port {
    id: u16,
    packet_socket: Option<PacketSocket>,
}

impl Port {
    fn probe(devargs: &Devargs, mtu: usize) -> Result<Self, Error> {
        let text = |text: &str| CString::new(text).map_err(|_| Error("a NUL in its name".into()));
        let (name, full) = (text(devargs.name())?, text(&devargs.sized_for(mtu))?);
        let (mut open, mut fd) = (control(), -1);
        // SAFETY: both are strings, which DPDK copies.
        let id = unsafe {
            // A PCI device was probed when the environment started.
            if dpdk_sys::shim_device_find(name.as_ptr()) < 0
                && dpdk_sys::shim_device_probe(full.as_ptr(), &mut fd) < 0
            {
                return Err(Error(format!("DPDK cannot open it: {}", probe_remedy(devargs))));
            }
            dpdk_sys::shim_device_find(name.as_ptr())
        };
        let id = Error::check("it has no Ethernet port", id)? as u16;
        if open.contains(&id) {
            return Err(Error("it is open already, under this name or another".into()));
        }
        open.push(id);
        Ok(Self { id, packet_socket: (fd >= 0).then(|| PacketSocket::adopt(fd)) })
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        let mut open = control();
        // SAFETY: the queues keep the port alive, so none is left.
        unsafe { dpdk_sys::shim_device_close(self.id) };
        open.retain(|&id| id != self.id);
    }
}

fn probe_remedy(devargs: &Devargs) -> &'static str {
    match devargs.driver() {
        _ if devargs.is_pci() => "check the address, and bind it with dpdk-devbind.py -b vfio-pci",
        Driver::AfPacket => "it needs root, or CAP_NET_RAW, CAP_NET_ADMIN and CAP_IPC_LOCK",
        Driver::AfXdp => "it needs root, and an interface that supports XDP",
        _ => "check its name and arguments, and that its driver (librte-net-*) is installed",
    }
}

/// A running device. It closes when it and its queues are dropped.
#[derive(Debug)]
pub struct Device {
    port: Port,
    config: DeviceConfig,
    mac: [u8; 6],
    node: Option<usize>,
    pool: Mempool,
    interface: Option<Interface>,
    /// The kernel would keep the promiscuous mode after we are gone.
    undo_promiscuous: bool,
    /// DPDK's control functions must not run twice at once on one port. The queues take no lock.
    asking: Mutex<()>,
}

impl Device {
    /// Opens and starts a device, with one queue each way.
    pub fn open(eal: Eal, config: &DeviceConfig) -> Result<(Arc<Self>, RxQueue, TxQueue), Error> {
        let (device, mut rx, mut tx) = Self::open_queues(eal, config, 1, 1)?;
        Ok((device, rx.remove(0), tx.remove(0)))
    }

    /// Opens and starts a device with `receivers` receive queues, over which it spreads frames as it
    /// can. It gets a transmit queue for each of `senders` threads if it has so many that lead to its
    /// line, and at least one.
    pub fn open_queues(
        _: Eal,
        config: &DeviceConfig,
        receivers: u16,
        senders: u16,
    ) -> Result<(Arc<Self>, Vec<RxQueue>, Vec<TxQueue>), Error> {
        let DeviceConfig { devargs, mtu, .. } = config;
        let interface = devargs.interface().map(Interface::find).transpose();
        let interface = interface.map_err(|error| Error(format!("no such interface: {error}")))?;
        let port = Port::probe(devargs, *mtu)?;

        let mut info = dpdk_sys::shim_device_info::default();
        // SAFETY: the port is open.
        let found = unsafe { dpdk_sys::shim_device_info(port.id, &mut info) };
        Error::check("it does not describe itself", found)?;
        let claimed = info.max_mtu as usize;
        let max_mtu = devargs.max_mtu(*mtu, claimed);
        if *mtu > max_mtu {
            return Err(Error(format!("it cannot carry an MTU of {mtu}; set `mtu = {max_mtu}`")));
        }

        let device = Self {
            pool: Mempool::new(config.layout(), info.socket)?,
            port,
            config: config.clone(),
            mac: info.mac,
            node: info.socket.try_into().ok(),
            asking: Mutex::default(),
            undo_promiscuous: interface.as_ref().is_some_and(|i| !i.is_promiscuous()),
            interface,
        };
        let is_free = devargs.is_pci() || devargs.name().starts_with("net_null");
        let senders = if is_free { senders.min(info.max_tx_queues) } else { receivers };
        device.start((*mtu).max(1500).min(claimed) as u16, receivers, senders)?;
        let (id, device) = (device.port.id, Arc::new(device));
        let rx = (0..receivers).map(|queue| RxQueue { id, queue, device: Arc::clone(&device) });
        let tx = (0..senders).map(|queue| TxQueue { id, queue, _device: Arc::clone(&device) });
        let (mut rx, tx): (Vec<_>, _) = (rx.collect(), tx.collect());
        if devargs.driver() == Driver::AfPacket {
            // Until the driver bound its socket, that took frames from every interface.
            rx.iter_mut().for_each(|rx| _ = rx.receive(&mut Burst::<1024>::default()));
        }
        Ok((device, rx, tx))
    }

    fn start(&self, mtu: u16, rx: u16, tx: u16) -> Result<(), Error> {
        let id = self.port.id;
        // SAFETY: the port is open, it has no queues yet, and the pool lives for ever.
        let started = unsafe {
            dpdk_sys::shim_device_start(id, self.pool.as_ptr(), mtu, rx, tx, RX_RING, TX_RING)
        };
        if started < 0 {
            let remedy = match self.config.devargs.driver() {
                Driver::Memif => "a memif client needs its server to be running",
                Driver::Pcap => "infinite_rx needs `mbufs` to exceed the frames in the file",
                _ => "DPDK's own message is above",
            };
            return Err(Error(format!("it does not start; {remedy}")));
        }
        // SAFETY: the port is open.
        let code = unsafe {
            if self.config.promiscuous {
                dpdk_sys::rte_eth_promiscuous_enable(id)
            } else {
                dpdk_sys::rte_eth_allmulticast_enable(id)
            }
        };
        // A driver without these modes has no filter to turn off.
        if code != -libc::ENOTSUP {
            Error::check("it does not accept frames for other addresses", code)?;
        }
        Ok(())
    }

    /// What it was opened with.
    pub fn config(&self) -> &DeviceConfig {
        &self.config
    }

    /// Its Ethernet address.
    pub fn mac(&self) -> [u8; 6] {
        self.mac
    }

    /// Its NUMA node, if it has one.
    pub fn node(&self) -> Option<usize> {
        self.node
    }

    /// The pool that it receives into.
    pub fn pool(&self) -> Mempool {
        self.pool
    }

    /// The longest frame that is sure to arrive whole and in one segment.
    pub fn max_frame(&self) -> usize {
        self.config.devargs.max_frame(self.config.mtu)
    }

    /// The kernel interface that it works through, if any.
    pub fn interface(&self) -> Option<&Interface> {
        self.interface.as_ref()
    }

    /// The interface's offloads that change frames before this device sees them, by the names of
    /// `ethtool -K`.
    pub fn harmful_offloads(&self) -> Vec<&'static str> {
        let is_xdp = self.config.devargs.driver() == Driver::AfXdp;
        let mut offloads = self.interface().map(Interface::receive_offloads).unwrap_or_default();
        // XDP comes before GRO. The other drivers put a stripped tag back.
        offloads.retain(|&offload| offload != if is_xdp { "gro" } else { "rxvlan" });
        offloads
    }

    /// The state of its line, without waiting.
    pub fn link(&self) -> Link {
        let mut link = dpdk_sys::shim_link::default();
        let guard = self.asking.lock();
        // SAFETY: the port is open.
        unsafe { dpdk_sys::shim_device_link(self.port.id, &mut link) };
        drop(guard);
        // The drivers that work through the kernel always claim to be up.
        let kernel = self.interface().map_or(Ok(true), Interface::is_up);
        if let Some(socket) = &self.port.packet_socket {
            socket.clear_error();
        }
        match kernel {
            _ if link.removed => Link::Gone,
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Link::Gone,
            Ok(true) if link.up => Link::Up(u64::from(link.megabits) * 125_000),
            _ => Link::Down,
        }
    }

    /// The frames lost outside the queues since it was opened.
    pub fn losses(&self) -> Losses {
        let mut losses = dpdk_sys::shim_losses::default();
        let _guard = self.asking.lock();
        // SAFETY: the port is open. On failure the counts stay zero.
        unsafe { dpdk_sys::shim_device_losses(self.port.id, &mut losses) };
        Losses {
            missed: self.port.packet_socket.as_ref().map_or(losses.missed, PacketSocket::dropped),
            receive_errors: losses.receive_errors,
            transmit_errors: losses.transmit_errors,
        }
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        if self.undo_promiscuous {
            // SAFETY: the port is still open.
            unsafe { dpdk_sys::rte_eth_promiscuous_disable(self.port.id) };
        }
        self.pool.retire();
    }
}

/// The right to receive from a device.
#[derive(Debug)]
pub struct RxQueue {
    id: u16,
    queue: u16,
    device: Arc<Device>,
}

impl RxQueue {
    /// Appends the frames that have arrived to `burst`, and says how many.
    #[inline]
    pub fn receive<const N: usize>(&mut self, burst: &mut Burst<N>) -> usize {
        // SAFETY: the device runs, only `self` reads its queue, and drivers hand buffers over.
        unsafe {
            burst.take_from(|free, room| dpdk_sys::shim_rx_burst(self.id, self.queue, free, room))
        }
    }

    /// The device.
    pub fn device(&self) -> &Device {
        &self.device
    }
}

/// The right to send on a device.
#[derive(Debug)]
pub struct TxQueue {
    id: u16,
    queue: u16,
    _device: Arc<Device>,
}

impl TxQueue {
    /// Offers the first `limit` frames of `burst`, and says how many the device took. The others
    /// stay in `burst`.
    #[inline]
    pub fn send<const N: usize>(&mut self, burst: &mut Burst<N>, limit: usize) -> usize {
        // SAFETY: the device runs, only `self` writes its queue, and drivers take a prefix.
        unsafe {
            burst.give_to(limit, |front, len| {
                dpdk_sys::shim_tx_burst(self.id, self.queue, front, len)
            })
        }
    }

    /// Asks the driver for the buffers that it has sent, which it would keep until it sends more.
    pub fn reclaim(&mut self) {
        // SAFETY: the device runs, and only `self` uses its queue.
        unsafe {
            if dpdk_sys::rte_eth_tx_done_cleanup(self.id, self.queue, 0) == -libc::ENOTSUP {
                // Several drivers without that function collect in every burst, af_xdp among them.
                dpdk_sys::shim_tx_burst(self.id, self.queue, [].as_mut_ptr(), 0);
            }
        }
    }
}
