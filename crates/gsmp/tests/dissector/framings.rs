//! RFC 3293, and living beside ANCP.

use crate::tshark::*;
use crate::{infos, v2, v3};

fn query(port: u32) -> Vec<u8> {
    v3("03410200", &format!("{port:08x}"))
}

#[test]
fn tcp_messages_are_found_wherever_the_segments_end() {
    let stream = [1, 2, 3].map(|port| prefixed(&query(port))).concat();
    let mut frames = tcp(40000, &[&stream]);
    frames.extend(tcp(40001, &[&stream[..10], &stream[10..42], &stream[42..]]));
    let bytes: Vec<_> = stream.chunks(1).collect();
    frames.extend(tcp(40002, &bytes));
    // The other port is the lower here, and has GSMP's EtherType as its number there.
    frames.extend(tcp(1025, &[&stream]));
    frames.extend(tcp(0x880c, &[&stream]));
    for cut in 1..stream.len() {
        frames.extend(tcp(41000 + cut as u16, &[&stream[..cut], &stream[cut..]]));
    }

    let capture = Capture::new(ETHERNET, &frames);
    let packets = capture.packets(&[]);
    let all = "Port Configuration port 1 | Port Configuration port 2 | Port Configuration port 3";
    assert_eq!((packets[0].protocol.as_str(), packets[0].info.as_str()), ("GSMPv3", all));
    assert!(packets[2].info.starts_with("Port Configuration port 1 | Port Configuration port 2"));
    // The second pass is how Wireshark shows a packet that is clicked on.
    for packets in [packets, capture.fields(&["-2"])] {
        let ports: Vec<_> = packets.iter().map(|packet| packet.all("port")).collect();
        assert_eq!(ports[..4], ["1 2 3", "", "1 2", "3"]);
        let found: Vec<_> = ports.iter().flat_map(|ports| ports.split_whitespace()).collect();
        assert_eq!(found, ["1", "2", "3"].repeat(5 + stream.len() - 1));
        assert!(packets.iter().all(|packet| !packet.is_malformed() && !packet.has("extra")));
    }
}

#[test]
fn segments_of_a_message_are_still_joined_in_a_second_pass() {
    let halves = ["80020010 00000063", "00020010 00000009"];
    let frames = halves.map(|half| ethernet(&hex(&format!("03470200 00000001 {half}"))));
    let packets = Capture::new(ETHERNET, &frames).fields(&["-2"]);
    assert_eq!([packets[0].all("reservation"), packets[1].all("reservation")], ["", "9"]);
}

#[test]
fn ancp_reads_as_it_does_without_the_script() {
    let syn = |version: &str| {
        prefixed(&hex(&format!(
            "{version}0a0a01 02000000 000a0000 00000000 00000001 00000000 01000003 00000000
             00010004 00010000"
        )))
    };
    let (old, new) = (syn("31"), syn("32"));
    let frames = tcp(40000, &[&old[..], &new, &new[..4], &new[4..20], &new[20..]]);
    let with = Capture::new(ETHERNET, &frames).packets(&[]);
    let without = Capture::new(ETHERNET, &frames).loading(Loading::Not).packets(&[]);
    for whole in [0, 1, 4] {
        assert_eq!(with[whole].protocol, "ANCP");
        assert!(with[whole].others.iter().any(|field| field.0 == "ancp.sender_name"));
        assert_eq!(with[whole], without[whole]);
    }
    assert!(with.iter().all(|packet| !packet.has("version")));

    let frames: Vec<_> = (59..90).map(|cut| (tcp(cut, &[&new]).remove(0), cut.into())).collect();
    let cuts: Vec<_> = frames.iter().map(|(frame, cut)| (&frame[..], *cut)).collect();
    let without = Capture::snapped(ETHERNET, &cuts).loading(Loading::Not).packets(&[]);
    assert_eq!(Capture::snapped(ETHERNET, &cuts).packets(&[]), without);
}

#[test]
fn ethernet_has_the_instances_between_the_message_and_the_padding() {
    let adjacency = hex("030a0a01 02000000 000a0000 00000000 00000001 00000000 00000003 00000000");
    let mut tagged = ethernet(&query(1));
    tagged.splice(12..12, hex("8100 0005"));
    let frames = [
        ethernet(&query(1)),
        tagged,
        ethernet(&v2("02410200", "00000001")),
        ethernet(&v2("02410200", "00000001 deadbeef")),
        ethernet(&v2("02c80200", "deadbeef")),
        // No instance may be zero, but the message's size still shows where they are.
        bare_ethernet(&[v2("02410200", "00000001"), vec![0; 34]].concat()),
        ethernet(&adjacency),
    ];
    let packets = Capture::new(ETHERNET, &frames).packets(&[]);
    let tail = |packet: &Packet| {
        let names = ["extra", "data", "sender.instance", "receiver.instance"];
        let padding = packet.all("padding").split(':').count();
        format!("{} {} {padding}", packet.protocol, names.map(|name| packet.all(name)).join(";"))
    };
    assert_eq!(
        packets.iter().map(tail).collect::<Vec<_>>(),
        [
            "GSMPv3 ;;17;8704 22",
            "GSMPv3 ;;17;8704 22",
            "GSMPv2 ;;17;8704 26",
            "GSMPv2 de:ad:be:ef;;17;8704 22",
            "GSMPv2 ;de:ad:be:ef;17;8704 26",
            "GSMPv2 ;;0;0 26",
            "GSMPv3 ;;3;0 14",
        ]
    );
}

#[test]
fn aal5_has_no_instances() {
    let frames = [snap(&query(1)), snap(&v2("02410200", "00000002"))];
    let packets = Capture::new(LLC_OVER_ATM, &frames).packets(&[]);
    assert_eq!(infos(&packets), ["Port Configuration port 1", "Port Configuration port 2"]);
    assert_eq!(packets[1].show(|_| true), "version=2 type=65 result=2 transaction=7 port=2");
    assert!(packets.iter().all(|packet| packet.is_clean() && !packet.has("sender.instance")));
}

#[test]
fn the_script_works_as_a_plugin_and_its_fields_filter() {
    let frames = [query(1), v3("03410404", "00000002"), v2("02410405", "00000003"), query(4)];
    let capture =
        Capture::new(LLC_OVER_ATM, &frames.map(|message| snap(&message))).loading(Loading::Plugin);
    let filter = r#"gsmp.type == "Port Configuration" && (gsmp.port == 1
        || gsmp.failed && (gsmp.v3.failure == "No such port" || gsmp.v2.failure == "No such port"))"#;
    assert_eq!(capture.run(&["-Y", filter, "-T", "fields", "-e", "gsmp.port"]), "1\n2\n3\n");
}
