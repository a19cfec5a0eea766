//! Trees and merges.

use gsmp::{BranchDeletion, DeleteAll, Failure, PortNumber, Request};

use crate::rig::*;

#[test]
fn each_branch_gets_its_own_bytes() {
    let mut rig = Rig::new(3);
    for output in ["2:200", "2:300,201", "3:pop", "1:202", "3:203"] {
        rig.add("1:100", output);
    }
    for len in [50, 1400] {
        let ip = ipv4(9, len);
        rig.send(1, &mpls(&[(100, 2, 64)], &ip));
        rig.expect(2, &mpls(&[(200, 2, 63)], &ip));
        rig.expect(2, &mpls(&[(300, 2, 63), (201, 2, 63)], &ip));
        rig.expect(3, &Packet::new(0x0800, &ipv4(63, len)));
        rig.expect(3, &mpls(&[(203, 2, 63)], &ip));
        rig.expect(1, &mpls(&[(202, 2, 63)], &ip));
    }
    let statistics = rig.statistics("1:100");
    assert_eq!((statistics.input_frames, statistics.output_frames), (2, 10));
    assert_eq!(rig.new_drops(), []);
    rig.expect_full_pools();
}

#[test]
fn a_branch_that_fails_leaves_the_others_alone() {
    let mut rig = Rig::with(3, 1500, &[port(1, ""), port(2, "mtu = 100"), port(3, "")].concat());
    for output in ["2:200", "3:201", "2:202"] {
        rig.add("1:100", output);
    }
    rig.send(1, &mpls(&[(100, 0, 64)], &ipv4(9, 200)));
    rig.expect(3, &mpls(&[(201, 0, 63)], &ipv4(9, 200)));
    assert_eq!(rig.new_drops(), [("too-big".into(), 2)]);
    rig.expect_full_pools();
}

#[test]
fn a_tree_reaches_exactly_its_branches_after_each_change() {
    let (mut rig, mut labels) = (Rig::new(2), Vec::new());
    for label in 200..222 {
        if label % 5 == 4 {
            let output = at(&format!("2:{}", labels.remove(1)));
            let deletion = BranchDeletion::new(rig.session(1), at("1:100"), output);
            rig.request(Request::DeleteBranches(vec![deletion])).unwrap();
        } else {
            rig.add("1:100", &format!("2:{label}"));
            labels.push(label);
        }
        rig.send(1, &labelled(&[100], 64));
        labels.iter().for_each(|&label| rig.expect(2, &labelled(&[label], 63)));
    }
    let statistics = rig.statistics("1:100");
    assert_eq!((statistics.input_frames, statistics.output_frames), (22, 169));
    assert_eq!(rig.new_drops(), []);
}

#[test]
fn a_tree_has_up_to_2048_branches() {
    let mut rig = Rig::new(2);
    rig.add_all(1, (1000..3048).map(|label| ("1:100".into(), format!("2:{label}"))));
    assert_eq!(rig.try_add("1:100", "2:99"), Err(Failure::TooManyBranches));
    rig.add("1:100", "2:1000");
    assert_eq!(rig.connections(1)[0].split(' ').count(), 1 + 2048);

    rig.send(1, &labelled(&[100], 64));
    (1000..3048).for_each(|label| rig.expect(2, &labelled(&[label], 63)));
    assert_eq!(rig.new_drops(), []);

    // This request needs segments.
    let session = rig.session(1);
    let deletions = (1001..3048)
        .map(|label| BranchDeletion::new(session, at("1:100"), at(&format!("2:{label}"))));
    rig.request(Request::DeleteBranches(deletions.collect())).unwrap();
    rig.switches(&labelled(&[100], 64), &labelled(&[1000], 63));
    assert_eq!(rig.new_drops(), []);
    rig.expect_full_pools();
}

#[test]
fn connections_merge_onto_one_output_and_are_counted_apart() {
    let mut rig = Rig::new(3);
    for (link, label, frames) in [(1, 100, 1), (1, 101, 2), (3, 100, 3)] {
        rig.add(&format!("{link}:{label}"), "2:200");
        for _ in 0..frames {
            rig.send(link, &labelled(&[label], 64));
            rig.expect(2, &labelled(&[200], 63));
        }
    }
    assert_eq!(
        ["1:100", "1:101", "3:100"].map(|input| rig.statistics(input).output_frames),
        [1, 2, 3]
    );
}

#[test]
fn delete_all_output_prunes_trees_and_deletes_what_has_no_branch_left() {
    let mut rig = Rig::new(3);
    for (input, output) in
        [("1:100", "2:200"), ("1:100", "3:300"), ("1:101", "3:301"), ("3:100", "1:16")]
    {
        rig.add(input, output);
    }
    rig.request(Request::DeleteAllOutput(DeleteAll::new(rig.session(3), PortNumber(3)))).unwrap();
    assert_eq!([rig.connections(1), rig.connections(3)], [["1:100 2:200"], ["3:100 1:16"]]);
    rig.switches(&labelled(&[100], 64), &labelled(&[200], 63));
    rig.drops(&labelled(&[101], 64), "invalid-label");
}
