//! Real devices with several queues, each test in a network namespace of its own.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};
use std::{fs, thread};

use dpdk::{Burst, Devargs, Device, DeviceConfig, Eal, EalConfig, Error, Link, RxQueue, TxQueue};
use nix::sched::{CloneFlags, unshare};

static EAL: LazyLock<Eal> = LazyLock::new(|| {
    Eal::init(&EalConfig { extra_args: vec!["--no-huge".into()], ..Default::default() }).unwrap()
});

fn sh(line: &str) {
    let status = Command::new("sh").args(["-c", line]).status().unwrap();
    assert!(status.success(), "`{line}` failed; run scripts/setup --tests");
}

/// Moves this thread to a silent namespace with the veth pair `near` and `far`.
fn isolate() {
    unshare(CloneFlags::CLONE_NEWNET)
        .expect("these tests make network namespaces; run scripts/test, or use sudo");
    // Absent where the kernel has no IPv6.
    let _ = fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
    sh("ip link add near up type veth peer name far && ip link set far up");
}

#[track_caller]
fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(start.elapsed() < Duration::from_secs(30), "waited in vain for {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

/// UDP from the port `flow`, which the frame's last two bytes repeat.
fn frame(flow: u16) -> Vec<u8> {
    let ethernet = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x08, 0x00];
    let ip = [0x45, 0, 0, 46, 0, 0, 0, 0, 9, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2];
    let flow = flow.to_be_bytes();
    [&ethernet[..], &ip, &flow, &[0, 9, 0, 26, 0, 0], &[0; 16], &flow].concat()
}

#[derive(Debug)]
struct Opened {
    device: Arc<Device>,
    rx: Vec<RxQueue>,
    tx: Vec<TxQueue>,
}

fn open(devargs: &str, receivers: u16, senders: u16) -> Result<Opened, Error> {
    let config = DeviceConfig {
        devargs: Devargs::new(devargs),
        mtu: 1500,
        buffers: 4095,
        promiscuous: true,
    };
    let (device, rx, tx) = Device::open_queues(*EAL, &config, receivers, senders)?;
    Ok(Opened { device, rx, tx })
}

impl Opened {
    fn send(&mut self, queue: usize, flows: impl IntoIterator<Item = u16>) {
        for flow in flows {
            let mut burst = Burst::<1>::default();
            assert_eq!(self.device.pool().allocate(&mut burst, 1), 1);
            burst[0].fill(&frame(flow)).unwrap();
            assert_eq!(self.tx[queue].send(&mut burst, 1), 1);
        }
    }

    /// The flows of a burst from each queue.
    fn poll(&mut self) -> Vec<Vec<u16>> {
        let flows = |queue: &mut RxQueue| {
            let mut burst = Burst::<1024>::default();
            queue.receive(&mut burst);
            burst.iter().map(|it| u16::from_be_bytes(*it.data().last_chunk().unwrap())).collect()
        };
        self.rx.iter_mut().map(flows).collect()
    }

    /// The flows of each queue, once there are at least `count` in all.
    fn receive(&mut self, count: usize) -> Vec<Vec<u16>> {
        let mut queues = vec![Vec::new(); self.rx.len()];
        eventually("the frames", || {
            queues.iter_mut().zip(self.poll()).for_each(|(all, new)| all.extend(new));
            (queues.concat().len() >= count).then_some(())
        });
        queues
    }
}

fn sorted(queues: &[Vec<u16>]) -> Vec<u16> {
    let mut flows = queues.concat();
    flows.sort();
    flows
}

#[test]
fn af_packet_gives_each_frame_to_one_queue_and_keeps_a_flow_there() {
    isolate();
    let mut near = open("net_af_packet_spread,iface=near", 4, 1).unwrap();
    let mut far = open("net_af_packet_spread_far,iface=far", 1, 1).unwrap();
    far.send(0, 0..400);
    let queues = near.receive(400);
    assert_eq!(sorted(&queues), Vec::from_iter(0..400));
    assert!(queues.iter().all(|flows| flows.len() > 40 && flows.is_sorted()), "{queues:?}");
    far.send(0, 0..400);
    assert_eq!(near.receive(400), queues);
}

#[test]
fn af_packet_sends_on_every_queue_and_receives_nothing_that_leaves() {
    isolate();
    let mut near = open("net_af_packet_out,iface=near", 3, 8).unwrap();
    let mut far = open("net_af_packet_out_far,iface=far", 1, 1).unwrap();
    // Through the qdisc, as the host's own frames go.
    let mut host = open("net_af_packet_out_host,iface=near,qdisc_bypass=0", 1, 1).unwrap();
    assert_eq!(near.tx.len(), 3);
    (0..3).for_each(|queue| near.send(queue.into(), [queue]));
    host.send(0, [3]);
    assert_eq!(sorted(&far.receive(4)), [0, 1, 2, 3]);
    assert_eq!(near.poll().concat(), []);
}

#[test]
fn af_packet_counts_what_every_full_queue_loses() {
    isolate();
    let mut near = open("net_af_packet_full,iface=near,framecnt=16", 2, 1).unwrap();
    let mut far = open("net_af_packet_full_far,iface=far", 1, 1).unwrap();
    far.send(0, 0..200);
    eventually("the losses", || (near.device.losses().missed == 200 - 32).then_some(()));
    assert_eq!(near.poll().concat().len(), 32);
}

#[test]
fn ring_returns_each_queue_to_itself_and_leaves_nothing_behind() {
    for _ in 0..2 {
        let mut ring = open("net_ring_pairs", 2, 8).unwrap();
        assert_eq!(ring.tx.len(), 2);
        ring.send(0, [1, 2]);
        ring.send(1, [3]);
        assert_eq!(ring.poll(), [vec![1, 2], vec![3]]);
    }
}

#[test]
fn a_ring_that_closes_frees_the_frames_in_it() {
    let source = open("net_null_source", 1, 1).unwrap();
    let mut ring = open("net_ring_closing", 1, 1).unwrap();
    let (pool, mut burst) = (source.device.pool(), Burst::<100>::default());
    pool.allocate(&mut burst, 100);
    assert_eq!(ring.tx[0].send(&mut burst, 100), 100);
    drop(ring);
    assert_eq!(pool.available(), pool.size());
}

#[test]
fn null_has_a_transmit_queue_for_each_sender() {
    let mut null = open("net_null_senders,no-rx=1", 2, 20).unwrap();
    assert_eq!((null.rx.len(), null.tx.len()), (2, 20));
    (0..20).for_each(|queue| null.send(queue, [1]));
}

/// A capture file of one frame.
fn capture(flow: u16) -> PathBuf {
    let path = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(format!("flow{flow}.pcap"));
    let headers = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65535, 1, 0, 0, 60, 60].map(u32::to_le_bytes);
    fs::write(&path, [headers.concat(), frame(flow)].concat()).unwrap();
    path
}

#[test]
fn pcap_reads_each_file_on_its_own_queue() {
    let files = format!("rx_pcap={},rx_pcap={}", capture(1).display(), capture(2).display());
    let mut pcap = open(&format!("net_pcap_once,{files},tx_pcap=/dev/null"), 2, 2).unwrap();
    assert_eq!((pcap.poll(), pcap.tx.len()), (vec![vec![1], vec![2]], 1));
    let mut pcap = open(&format!("net_pcap_endless,{files},infinite_rx=1"), 2, 2).unwrap();
    assert_eq!((pcap.poll(), pcap.tx.len()), (vec![vec![1; 1024], vec![2; 1024]], 2));
}

/// A memif server with two queues, which returns each frame on the queue that it came by.
struct Mirror(Child);

impl Mirror {
    fn start() -> Self {
        let arguments = "--no-huge --no-shconf --no-pci --no-telemetry -m128 --lcores=(0,1)@CPU \
            --vdev=net_memif0,role=server -- --rxq=2 --txq=2 --port-topology=loop \
            --total-num-mbufs=2048 --no-mlockall --no-flush-rx --stats-period=1";
        let arguments = arguments.replace("CPU", &dpdk::allowed_cpus()[0].to_string());
        let mut command = Command::new("dpdk-testpmd");
        command.args(arguments.split_whitespace()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut mirror = Self(command.spawn().expect("dpdk-testpmd is missing; install dpdk-dev"));
        // It listens before it has its queues, and prints statistics once it forwards.
        let mut lines = BufReader::new(mirror.0.stdout.as_mut().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().contains("Port statistics")), "testpmd ended");
        mirror
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn a_memif_client_has_a_ring_for_each_queue_and_outlives_its_server() {
    isolate();
    let mirror = Mirror::start();
    let mut client = open("net_memif_client,role=client", 2, 2).unwrap();
    eventually("the link", || matches!(client.device.link(), Link::Up(_)).then_some(()));
    client.send(0, [1, 2]);
    client.send(1, [3]);
    assert_eq!(client.receive(3), [vec![1, 2], vec![3]]);
    drop(mirror);
    eventually("the link to go down", || {
        assert_eq!(client.poll().concat(), []);
        (client.device.link() == Link::Down).then_some(())
    });
}

#[test]
fn queues_that_would_not_work_are_refused_with_a_remedy() {
    isolate();
    for (devargs, receivers, remedy) in [
        ("net_null_none", 0, "from 1 to 16"),
        ("net_null_many", 17, "from 1 to 16"),
        ("net_af_xdp_two,iface=near", 2, "set `queues = 1`"),
        ("net_memif_two,role=server", 2, "set `queues = 1`"),
        ("net_pcap_few,rx_pcap=a,rx_pcap=b", 1, "set `queues = 2`"),
        ("net_pcap_many,iface=near", 2, "set `queues = 1`"),
    ] {
        let error = open(devargs, receivers, 1).unwrap_err().to_string();
        assert!(error.contains(remedy), "{devargs}: {error}");
    }
}
