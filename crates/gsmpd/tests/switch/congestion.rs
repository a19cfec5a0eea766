//! Priorities, discards and marks on an output that has stopped.

use crate::atm::atm_rig;
use crate::command_line::ctl;
use crate::frame_relay::framed;
use crate::rig::*;

pub const PROFILE: &str =
    "[[profile]]\nid = 1\nname = \"ecn\"\npriority = 3\nmark-congestion = true\n";

/// Holds port 2 to a frame a minute, or a cell a second, and sends the frame that takes that turn.
pub fn stall(rig: &mut Rig, arriving: &Packet) {
    ctl("set-rate 2 1");
    rig.send(1, arriving);
    rig.receive(2);
}

/// Sends on link 1, and waits until the switch has dealt with it.
pub fn pour(rig: &mut Rig, packet: &Packet, count: usize) {
    for sent in 1..=count {
        rig.send(1, packet);
        if sent % 100 == 0 || sent == count {
            rig.settled();
        }
    }
}

/// Lets port 2 go, and returns what it had queued, with equal frames counted together.
pub fn drain(rig: &mut Rig) -> Vec<(Vec<u8>, usize)> {
    ctl("set-rate 2 max");
    let total = eventually("the queues to empty", || {
        let counters = rig.settled();
        counters
            .ports
            .iter()
            .all(|port| port.queued == 0)
            .then(|| counters.ports.iter().map(|port| port.output.frames).sum::<u64>())
    });
    let frames: Vec<_> = (rig.received..total).map(|_| rig.receive(2)).collect();
    frames.chunk_by(|a, b| a == b).map(|run| (run[0].clone(), run.len())).collect()
}

fn runs(expected: &[(Packet, usize)]) -> Vec<(Vec<u8>, usize)> {
    expected.iter().map(|(packet, count)| (packet.leaving(2), *count)).collect()
}

fn strict_priorities(dataplane: &str) {
    let mut rig =
        Rig::with(3, 1500, &[dataplane, &port(1, ""), &port(2, ""), &port(3, "")].concat());
    (0..8).for_each(|priority| {
        drop(ctl(&format!("add 1:10{priority} 2:20{priority} --priority {priority}")))
    });
    rig.add("1:300", "3:300");
    stall(&mut rig, &labelled(&[107], 64));
    (100..108).rev().for_each(|label| pour(&mut rig, &labelled(&[label], 64), 300));
    rig.send(1, &labelled(&[300], 64));
    rig.expect(3, &labelled(&[300], 63));

    // One frame of the lowest priority was next to leave already.
    let mut expected = vec![(labelled(&[207], 63), 1), (labelled(&[200], 63), 300)];
    expected.extend((201..208).map(|label| (labelled(&[label], 63), 256)));
    let (mut drained, wanted) = (drain(&mut rig), runs(&expected));
    // It left its room before or after that had filled.
    drained[8].1 += usize::from(drained[8].1 == 255);
    assert_eq!(drained, wanted);
    let (high, low) = (rig.statistics("1:100"), rig.statistics("1:106"));
    assert_eq!(
        [
            high.output_frames,
            high.output_frame_discards,
            low.output_frames,
            low.output_frame_discards
        ],
        [300, 0, 256, 44]
    );
    assert_eq!(rig.port_statistics(2).output_frame_discards, rig.settled().dropped("queue-full"));
    rig.expect_full_pools();
}

#[test]
fn priorities_are_strict_and_each_has_its_own_bounded_queue() {
    strict_priorities("");
}

#[test]
fn priorities_hold_across_workers() {
    strict_priorities(&format!("[dataplane]\ncores = {:?}\n", &dpdk::allowed_cpus()[..2]));
}

#[test]
fn a_port_that_is_taken_down_gives_back_all_that_waits() {
    let mut rig = Rig::with(
        2,
        1500,
        &[
            port(1, ""),
            port(2, ""),
            "[[profile]]\nid = 2\nname = \"slow\"\nshape-rate = 1\n".into(),
        ]
        .concat(),
    );
    ctl("add 1:100 2:200 --priority 5");
    ctl("add 1:101 2:201 --profile slow");
    stall(&mut rig, &labelled(&[100], 64));
    [100, 101].into_iter().for_each(|label| pour(&mut rig, &labelled(&[label], 64), 50));
    ctl("take-down 2");
    assert_eq!(rig.new_drops(), [("out-of-service".into(), 100)]);
    rig.expect_full_pools();
}

#[test]
fn eligible_frames_are_discarded_first() {
    let mut rig =
        Rig::with(2, 1500, &(wire_port(1, "frame-relay", "") + &wire_port(2, "frame-relay", "")));
    for (priority, threshold, size) in [(0, 384, 512), (4, 192, 256)] {
        ctl(&format!("add 1:100 2:100 --priority {priority}"));
        let frame = |label: u32, address: &str| framed(label, address, &[7; 60]);
        stall(&mut rig, &frame(100, "1841"));
        let next = usize::from(priority > 0);
        pour(&mut rig, &frame(100, "1843"), next);
        pour(&mut rig, &frame(100, "1843"), 400);
        pour(&mut rig, &frame(100, "1841"), 200);
        assert_eq!(
            drain(&mut rig),
            runs(&[(frame(200, "1843"), next + threshold), (frame(200, "1841"), size - threshold)])
        );
    }
}

#[test]
fn cells_with_clp_are_discarded_first() {
    let mut rig = atm_rig([""; 3]);
    rig.add("1:0/32", "2:0/32");
    stall(&mut rig, &cells_in(&[cell(0, 32, 0, 0)]));
    pour(&mut rig, &cells_in(&[cell(0, 32, 1, 1)]), 450);
    let discarded = rig.statistics("1:0/32").output_cell_discards;
    pour(&mut rig, &cells_in(&[cell(0, 32, 0, 2)]), 100);
    assert!((36..=66).contains(&discarded), "{discarded}: at most a cell leaves in each second");
    assert_eq!(rig.statistics("1:0/32").output_cell_discards, discarded);
}

#[test]
fn only_the_congested_branch_of_a_connection_that_asked_is_marked() {
    let ports =
        [port(1, ""), port(2, "congestion-tc = [[2, 3], [4, 6]]"), port(3, ""), PROFILE.into()];
    let mut rig = Rig::with(3, 1500, &ports.concat());
    ctl("add 1:100 2:200 3:300 --profile ecn");
    ctl("add 1:101 2:201 --priority 3");
    let classed = |label: u32, class: u32, ttl: u8| mpls(&[(label, class, ttl)], &ipv4(9, 50));
    rig.switches(&classed(100, 2, 64), &classed(200, 2, 63));
    rig.expect(3, &classed(300, 2, 63));

    stall(&mut rig, &classed(101, 2, 64));
    pour(&mut rig, &classed(101, 2, 64), 70);
    for class in [2, 4, 5] {
        rig.send(1, &classed(100, class, 64));
        rig.expect(3, &classed(300, class, 63));
    }
    pour(&mut rig, &classed(101, 2, 64), 1);
    let expected = [(201, 2, 70), (200, 3, 1), (200, 6, 1), (200, 5, 1), (201, 2, 1)];
    assert_eq!(
        drain(&mut rig),
        runs(&expected.map(|(label, class, count)| (classed(label, class, 63), count)))
    );
    rig.switches(&classed(100, 2, 64), &classed(200, 2, 63));
}

#[test]
fn push_and_pop_carry_the_mark_to_and_from_ecn() {
    let mut rig = Rig::with(2, 1500, &(port(1, "") + &port(2, "mark-congestion = true")));
    rig.add("1:192.0.2.0/24", "2:300,200");
    rig.add("1:100", "2:pop");
    let v4 = |ecn: u8, ttl: u8| {
        let mut packet = ipv4(ttl, 50);
        (packet[1], packet[10], packet[11]) = (ecn, 0, 0);
        let sum = checksum(&packet[..20]);
        [&packet[..10], &sum, &packet[12..]].concat()
    };
    let v6 = |ecn: u8, ttl: u8| [&[0x60, ecn << 4], &ipv6(ttl)[2..]].concat();
    for (ecn, class) in [(0, 2), (1, 2), (3, 3)] {
        rig.switches(
            &Packet::new(0x0800, &v4(ecn, 64)),
            &mpls(&[(300, class, 63), (200, class, 63)], &v4(ecn, 63)),
        );
    }
    for (class, before, after) in [(2, 0, 0), (2, 2, 2), (2, 3, 3), (3, 1, 3)] {
        rig.switches(
            &mpls(&[(100, class, 64)], &v4(before, 9)),
            &Packet::new(0x0800, &v4(after, 63)),
        );
        rig.switches(
            &mpls(&[(100, class, 64)], &v6(before, 9)),
            &Packet::new(0x86dd, &v6(after, 63)),
        );
    }
    rig.switches(&mpls(&[(100, 3, 64), (77, 2, 9)], &v4(0, 9)), &mpls(&[(77, 3, 63)], &v4(0, 9)));
    rig.drops(&mpls(&[(100, 3, 64)], &v4(0, 9)), "not-ecn-capable");
    rig.drops(&mpls(&[(100, 3, 64), (77, 0, 9)], &v4(1, 9)), "not-ecn-capable");
}

#[test]
fn frame_relay_gets_fecn_forwards_and_becn_backwards() {
    let mut rig = Rig::with(
        2,
        1500,
        &[&wire_port(1, "frame-relay", ""), &wire_port(2, "frame-relay", ""), PROFILE].concat(),
    );
    ctl("add -b 1:100 2:100 --profile 1");
    let frame = |label: u32, address: &str| framed(label, address, &[7; 60]);
    let back = |rig: &mut Rig, address: &str| {
        rig.send(2, &frame(100, "1841"));
        rig.expect(1, &frame(200, address));
    };
    back(&mut rig, "1841");
    stall(&mut rig, &frame(100, "1841"));
    (0..70).for_each(|_| pour(&mut rig, &frame(100, "1841"), 1));
    back(&mut rig, "1845");
    assert_eq!(drain(&mut rig), runs(&[(frame(200, "1841"), 66), (frame(200, "1849"), 4)]));
    back(&mut rig, "1841");
}
