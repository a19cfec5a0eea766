//! Events, from their real causes.

use gsmp::{EventKind, LineStatus, PortFunction};
use nix::sys::signal::Signal;

use crate::drivers::{device, endless, joined_by_memif};
use crate::rig::*;

/// A controller that is known to be adjacent.
pub fn listener(rig: &Rig) -> Raw {
    let mut raw = rig.raw();
    raw.next_of(85..=85);
    raw
}

fn reset_flags(rig: &Rig, port: u32, flags: u16, toggles: u16) -> gsmp::PortManagement {
    rig.manage(port, PortFunction::RESET_FLAGS, |r| {
        (r.event_flags, r.flow_control) = (flags, toggles)
    })
    .unwrap()
}

#[test]
fn a_veth_peer_that_goes_down_and_up_is_reported_under_flow_control() {
    let rig = Rig::new(2);
    let mut raw = listener(&rig);
    let flap = || {
        for (state, status) in [("down", LineStatus::DOWN), ("up", LineStatus::UP)] {
            sh(&format!("ip link set h2 {state}"));
            eventually("the line", || (rig.port(2).line_status == status).then_some(()));
        }
        rig.session(2).0
    };
    let [first, second, third] = [rig.session(2).0, flap(), flap()];
    assert!(first != second && second != third);
    let expected =
        [(81, 2, first, 1, 0), (80, 2, second, 2, 0), (81, 2, second, 3, 0), (80, 2, third, 4, 0)];
    assert_eq!(expected.map(|_| raw.event()), expected);

    // Port Down's flag is still set, so with flow control on it is held back, but counted.
    assert_eq!(reset_flags(&rig, 2, 0, EventKind::PORT_DOWN.flag()).event_flags, 0xc000);
    let fourth = flap();
    assert_eq!(raw.event(), (80, 2, fourth, 6, 0));
    assert_eq!(rig.port(1).event_sequence, 0);
}

#[test]
fn a_memif_peer_that_leaves_is_a_port_down() {
    let (near, mut far, _) = joined_by_memif(&[(3, "")], 1500);
    let (mut raw, session) = (listener(&near), near.session(3).0);
    far.stop(Signal::SIGKILL);
    assert_eq!(raw.event(), (81, 3, session, 2, 0));
}

#[test]
fn memif_peers_may_be_killed_in_the_middle_of_a_burst() {
    // On one CPU, DPDK's interrupt thread runs only by interrupting the worker.
    let folder = tempfile::tempdir().unwrap();
    let mut one = nix::sched::CpuSet::new();
    one.set(dpdk::allowed_cpus()[0]).unwrap();
    nix::sched::sched_setaffinity(nix::unistd::Pid::from_raw(0), &one).unwrap();
    let source = endless(1, &[mpls(&[(100, 0, 64)], &ipv4(9, 1400)).arriving()], folder.path());
    let rig = Rig::with(0, 1500, &(source + &device(2, "net_memif0,role=server,bsize=2048")));
    rig.add("1:100", "2:200");
    let peer = format!(
        "[control]\nlisten = \"127.0.0.1:0\"\n{}",
        device(1, "net_memif0,role=client,rsize=14")
    );
    for _ in 0..12 {
        let (before, mut far) = (rig.port_statistics(2).output_frames, Daemon::start(&peer));
        eventually("traffic", || {
            (rig.port_statistics(2).output_frames > before + 20_000).then_some(())
        });
        far.stop(Signal::SIGKILL);
        eventually("the line", || (rig.port(2).line_status == LineStatus::DOWN).then_some(()));
    }
}

#[test]
fn an_invalid_label_is_reported_once_until_its_flag_is_reset() {
    let mut rig = Rig::new(2);
    let (mut raw, session, flag) =
        (listener(&rig), rig.session(1).0, EventKind::INVALID_LABEL.flag());
    (100..200).for_each(|label| rig.send(1, &labelled(&[label], 64)));
    assert_eq!(raw.event(), (82, 1, session, 1, 100));
    eventually("all to be counted", || (rig.port(1).event_sequence == 100).then_some(()));
    assert_eq!(rig.port(1).event_flags, flag);

    let state = reset_flags(&rig, 1, flag, 0);
    assert_eq!((state.event_sequence, state.event_flags, state.flow_control), (100, 0, flag));
    rig.send(1, &labelled(&[0, 1_048_575, 16], 64));
    assert_eq!(raw.event(), (82, 1, session, 101, 1_048_575));

    reset_flags(&rig, 1, 0, flag);
    (300..303).for_each(|label| rig.send(1, &labelled(&[label], 64)));
    (0..3).for_each(|n| assert_eq!(raw.event(), (82, 1, session, 102 + n, 300 + n)));
}

#[test]
fn a_flood_of_unknown_labels_makes_few_events_and_every_frame_is_counted() {
    let folder = tempfile::tempdir().unwrap();
    let flood: Vec<Vec<u8>> =
        (0..1000).map(|n| labelled(&[16 + 1000 * n], 64).arriving()).collect();
    let mut rig =
        Rig::with(2, 1500, &[port(1, ""), port(2, ""), endless(3, &flood, folder.path())].concat());
    let mut raw = listener(&rig);
    reset_flags(&rig, 3, 0, EventKind::INVALID_LABEL.flag());
    let sequences: Vec<u32> = (0..500).map(|_| raw.event().3).collect();
    assert!(sequences.is_sorted() && sequences[499] - sequences[0] > 50_000, "{sequences:?}");
    rig.add("1:100", "2:200");
    rig.switches(&labelled(&[100], 64), &labelled(&[200], 63));

    rig.perform(3, PortFunction::TAKE_DOWN);
    let counted = rig.daemon.counters().dropped("invalid-label");
    eventually("the sequence number", || {
        (u64::from(rig.port(3).event_sequence) == counted).then_some(())
    });
}

#[test]
fn the_client_library_delivers_events() {
    let mut rig = Rig::new(1);
    let mut events = rig.client.events();
    let mut next = |rig: &Rig| {
        rig.wait(async { tokio::time::timeout(PATIENCE, events.next()).await }).unwrap().unwrap()
    };
    // Until then, the switch may not have read our ACK, and would have nobody to tell.
    let joined = next(&rig);
    rig.send(1, &labelled(&[100], 64));
    let invalid = next(&rig);
    assert_eq!((joined.kind, joined.adjacencies), (EventKind::ADJACENCY_UPDATE, 1));
    assert_eq!((invalid.kind, invalid.label), (EventKind::INVALID_LABEL, at("1:100").label));
}
