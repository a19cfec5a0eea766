//! The messages of RFC 2297.

use crate::tshark::hex;
use crate::{COUNTERS, COUNTS, Case, check, types, v2};

fn case(first: &str, body: &str, info: &'static str, fields: &str) -> Case {
    Case::new(v2(first, body), info, fields)
}

#[rustfmt::skip]
fn connections() -> Vec<Case> {
    let add = "00000063 00000001 a0010020 00000002 00020021 00030004";
    let added = "session=99 input.port=1 input.multicast=1 bidirectional=1 input.label=1/32
        output.port=2 output.label=2/33 branches=3 class_of_service=4";
    let moved = |first: &str, info: &'static str| case(
        first, "00000063 00000001 50010020 00000002 00020021 00000003 00030022 00010100", info,
        "session=99 input.port=1 profile=1 congestion=1 input.label=1/32 old.port=2 old.label=2/33
         new.port=3 new.label=3/34 branches=1 class_of_service=256",
    );
    vec![
        case("02100200", add, "Add Branch 1:1/32 > 2:2/33", added),
        case("02100404", add, "Add Branch 1:1/32 > 2:2/33 (Failure: Wrong port session number)", &format!("v2.failure=4 {added}")),
        case("021a0300", add, "VPC Add Branch 1:1/32 > 2:2/33 (Success)", added),
        case("02110410",
            "00000002  00000063 00000001 00010020 00000002 00020021  00000063 00000003 90010020 00000004 00020021",
            "Delete Branches 1:1/32 > 2:2/33 3:1/32 > 4:2/33 (Failure: Message-specific failure)",
            "v2.failure=16 records=2 session=99 input.port=1 input.label=1/32 output.port=2 output.label=2/33
             session=99 input.port=3 v2.error=9 input.label=1/32 output.port=4 output.label=2/33"),
        case("02110300", "00000000", "Delete Branches (Success)", ""),
        case("02120200", "00000063 00000001 00010020 00000000 00000000 00000000", "Delete Tree 1:1/32",
            "session=99 input.port=1 input.label=1/32 output.label=0/0"),
        case("02130403", "", "Verify Tree (Failure: Not implemented)", "v2.failure=3"),
        case("02140200", "00000063 00000001 00000000 00000000 00000000 00000000", "Delete All port 1",
            "session=99 input.port=1 input.label=0/0 output.label=0/0"),
        moved("02160200", "Move Branch 1:1/32 from 2:2/33 to 3:3/34"),
        moved("021b0200", "VPC Move Branch 1:1/32 from 2:2/33 to 3:3/34"),
    ]
}

#[rustfmt::skip]
fn management_and_state() -> Vec<Case> {
    let counted = |first: &str, info: &'static str| case(
        first, &format!("00000001 00010020 00000009 {COUNTERS}"), info, &format!("port=1 label=1/32 qos.class=9 {COUNTS}"),
    );
    vec![
        case("02200200", "00000001 00000063 00000007 501e0008 000003e8", "Port Management port 1 Set Transmit Rate",
            "port=1 session=99 event_sequence=7 event_flag.port_down=1 event_flag.new_port=1 duration=30 function=8
             transmit_rate=1000"),
        case("02210300", "00000001 00000063 80010002 0020ffff 00030004", "Label Range port 1 query 1/32-2/65535 (Success)",
            "port=1 session=99 range.query=1 range.min_vpi=1 range.max_vpi=2 range.min_vci=32 range.max_vci=65535
             range.remaining_vpis=3 range.remaining_vcis=4"),
        case("02210200", "00000001 00000063 40010fff 00000000 00000000", "Label Range port 1 1/0-4095/0",
            "port=1 session=99 range.paths=1 range.min_vpi=1 range.max_vpi=4095"),
        case("02300300", "00020000  00000001 80010020 00000001 00000000  00000002 e0020021 00000000 00000000",
            "Connection Activity 1:1/32 2:2/33 (Success)",
            "records=2 input.port=1 activity.valid=1 input.label=1/32 activity.count=4294967296
             input.port=2 activity.valid=1 activity.no_counter=1 activity.active=1 input.label=2/33"),
        case("02310200", "00000001 00000000 00000000", "Port Statistics port 1", "port=1 label=0/0"),
        case("02320200", "00000001 00010020 00000000", "Connection Statistics 1:1/32", "port=1 label=1/32"),
        case("02330200", "00000001 00000000 00000009", "QoS Class Statistics port 1 class 9", "port=1 label=0/0 qos.class=9"),
        counted("02310300", "Port Statistics port 1 (Success)"),
        counted("02320300", "Connection Statistics 1:1/32 (Success)"),
        counted("02330300", "QoS Class Statistics port 1 class 9 (Success)"),
        case("02340200", "00000001 80000000", "Report Connection State port 1", "input.port=1 report.all=1 input.label=0/0"),
        case("02340200", "00000001 40050000", "Report Connection State 1:5/0", "input.port=1 report.by_path=1 input.label=5/0"),
        // Short enough for Ethernet to pad it.
        case("02340300", "00000001 00000000  00010020 00000002 80020021", "Report Connection State port 1 1/32 > 2:2/33 (Success)",
            "input.port=1 input.label=1/32 output.port=2 report.last_branch=1 output.label=2/33"),
        // The second connection goes on in the next message.
        case("02340500", "00000001 00000005  90010020 00000002 00020021 00000003 80030022  30050000 00000002 00060000",
            "Report Connection State port 1 1/32 > 2:2/33 3:3/34 5/0 > 2:6/0 (More)",
            "input.port=1 report.sequence=5 report.all=1 report.more=1 input.label=1/32 output.port=2 output.label=2/33
             output.port=3 report.last_branch=1 output.label=3/34
             report.is_path=1 report.more=1 input.label=5/0 output.port=2 output.label=6/0"),
    ]
}

#[rustfmt::skip]
fn configuration_events_and_adjacency() -> Vec<Case> {
    let port = "00000002 00000063 50018fff 0020ffff 00056300 00056301 01250208 00090004";
    let port_fields = "port=2 session=99 can.label_branches=1 can.change_range=1 range.min_vpi=1 can.qos=1
        range.max_vpi=4095 range.min_vci=32 range.max_vci=65535 receive_rate=353024 transmit_rate=353025
        port_status=1 v2.port_type=37 line_status=2 priorities=8 physical_slot=9 physical_port=4";
    let event = |first: &str, info: &'static str| case(
        first, "00000001 00000063 00000007 00010020", info, "port=1 session=99 event_sequence=7 label=1/32",
    );
    vec![
        case("02400200", "00000000", "Switch Configuration", ""),
        case("02400200", "", "Switch Configuration", ""),
        case("02400300", "01020040 00070203 04050607", "Switch Configuration 02:03:04:05:06:07 (Success)",
            "switch.firmware=258 switch.window=64 switch.type=7 switch.name=02:03:04:05:06:07"),
        case("02410200", "00000002", "Port Configuration port 2", "port=2"),
        case("02410300", port, "Port Configuration port 2 (Success)", port_fields),
        case("02420200", "00000000", "All Ports Configuration", ""),
        case("02420500", &format!("00050020 {port} {port}"), "All Ports Configuration 2 2 (More)",
            &format!("records=5 record_length=32 {port_fields} {port_fields}")),
        event("02500000", "Port Up 1"),
        event("02510000", "Port Down 1"),
        event("02520000", "Invalid VPI/VCI 1:1/32"),
        event("02530000", "New Port 1"),
        event("02540000", "Dead Port 1"),
        Case::new(hex("020a0a04 02000000 000a0200 0000000b 00000001 00000002 80000003 01000000"),
            "Adjacency RSTACK 02:00:00:00:00:0a > 02:00:00:00:00:0b",
            "adjacency.timer=10 adjacency.code=4 sender.name=02:00:00:00:00:0a receiver.name=02:00:00:00:00:0b
             sender.port=1 receiver.port=2 sender.instance=2147483651 receiver.instance=16777216"),
    ]
}

#[rustfmt::skip]
fn quality_of_service() -> Vec<Case> {
    let gcras = |flags: &str| format!("00000001 00000002 00000003 00000004 000000{flags} 00000005 00000006");
    let gcra_fields = |flag: &str| format!(
        "qos.increment1=1 qos.limit1=2 qos.increment2=3 qos.limit2=4 qos.{flag}=1 qos.increment=5 qos.limit=6"
    );
    let connection = |first: &str, info: &'static str, bits: &str, flag: &str| case(
        first,
        &format!("00000063 00000001 10010020 00000002 00020021 00010100 ffffffff 02400010 {bits}000101 {}", gcras("40")),
        info,
        &format!("session=99 input.port=1 congestion=1 input.label=1/32 output.port=2 output.label=2/33 branches=1
            qos.scheduler=256 qos.class=4294967295 qos.regulator=2 qos.excess.discard=1 qos.weight=16 qos.{flag}=1
            qos.excess_scheduler=257 {}", gcra_fields("tag")),
    );
    vec![
        case("02600200", "00000001", "QoS Configuration port 1", "port=1"),
        case("02600300", "00000001 00000063 aa809a00 a8000000 01020003 00000004 00000005 00000006 00000007 00000008",
            "QoS Configuration port 1 (Success)",
            "port=1 session=99 qos.can.weigh_connections=1 qos.can.share_room=1 qos.can.discard_packets=1 qos.can.merge=1
             qos.identical_ports=1 qos.can.police_connections=1 qos.location=1 qos.can.police=1 qos.can.shape_highest=1
             qos.policer.discards=1 qos.policer.differentiates=1 qos.shaper.differentiates=1 qos.hi_sharing=1
             qos.lo_sharing=2 qos.max_classes=3 qos.default_size=4 qos.default_threshold=5 qos.max_buffer=6
             qos.max_shaper_buffer=7 qos.scaling_factor=8"),
        case("02600300", "00000001 00000063 55006500 50000000 00000000 00000000 00000000 00000000 00000000 00000000",
            "QoS Configuration port 1 (Success)",
            "port=1 session=99 qos.can.weigh_classes=1 qos.global_classes=1 qos.can.schedule_frames=1 qos.shared_buffer=1
             qos.can.police_classes=1 qos.location=2 qos.can.shape=1 qos.uniform_branches=1 qos.policer.tags=1
             qos.shaper.tags=1"),
        case("02610200", "00000001 00000063 01008000 0000a003 00000040 00000020", "Scheduler Establishment port 1 scheduler 256",
            "port=1 session=99 qos.scheduler=256 qos.weight=32768 qos.packet_discard=1 qos.merge=1 qos.priority=3
             qos.size=64 qos.threshold=32"),
        case("02610480", "00000001 00000063 01000000 00005000 00000000 00000000",
            "Scheduler Establishment port 1 scheduler 256 (Failure: No weighted scheduling in this room)",
            "v2.failure=128 port=1 session=99 qos.scheduler=256 qos.frame_based=1 qos.weighted=1"),
        case("02620200", &format!("00000001 00000063 00000009 03a00010 01000101 00000002 {}", gcras("80")),
            "QoS Class Establishment port 1 class 9",
            &format!("port=1 session=99 qos.class=9 qos.regulator=3 qos.excess.tag=1 qos.excess.differentiate=1
                qos.weight=16 qos.scheduler=256 qos.excess_scheduler=257 output.port=2 {}", gcra_fields("all_cells"))),
        case("02630200", "00000001 00000063 00000100 00000000", "QoS Release port 1 scheduler 256",
            "port=1 session=99 qos.scheduler=256"),
        case("02630200", "00000001 00000063 0000ffff 00000009", "QoS Release port 1 class 9",
            "port=1 session=99 qos.scheduler=65535 qos.class=9"),
        connection("02640200", "QoS Connection 1:1/32 > 2:2/33", "80", "selective_discard"),
        connection("02650300", "VPC QoS Connection 1:1/32 > 2:2/33 (Success)", "40", "all_branches"),
    ]
}

pub fn cases() -> Vec<Case> {
    [connections, management_and_state, configuration_events_and_adjacency, quality_of_service]
        .into_iter()
        .flat_map(|cases| cases())
        .collect()
}

#[test]
fn every_message_is_read_down_to_its_fields() {
    let cases = cases();
    let section_12 =
        [10..=10, 16..=20, 22..=22, 26..=27, 32..=33, 48..=52, 64..=66, 80..=84, 96..=101];
    assert_eq!(types(&cases), section_12.into_iter().flatten().collect::<Vec<_>>());
    check(&cases);
}
