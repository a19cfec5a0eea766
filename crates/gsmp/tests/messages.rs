//! Each message against bytes written out from its diagram in RFC 3292, a word to a group.

use gsmp::segment::Reassembler;
use gsmp::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

fn at(text: &str) -> Endpoint {
    text.parse().unwrap()
}

const SESSION: SessionNumber = SessionNumber(0xaabb_ccdd);

fn decode(bytes: &[u8]) -> Result<Request, DecodeError> {
    Request::decode(&Message::parse(bytes)?)
}

#[track_caller]
fn request_is(request: Request, bytes: &str) {
    let mut encoded = Vec::new();
    request.encode(Header::request(request.kind(), 0x01_0203), &mut encoded).unwrap();
    assert_eq!(encoded, hex(bytes));
    assert_eq!(decode(&hex(bytes)), Ok(request));
}

#[track_caller]
fn response_is(kind: MessageType, response: Response, bytes: &str) {
    let mut encoded = Vec::new();
    response
        .encode(Header::request(kind, 0x01_0203).reply(Outcome::SUCCESS), &[], &mut encoded)
        .unwrap();
    assert_eq!(encoded, hex(bytes));
    assert_eq!(Response::decode(&Message::parse(&hex(bytes)).unwrap()), Ok(response));
}

#[test]
fn add_branch() {
    request_is(
        Request::AddBranch(AddBranch::new(SESSION, at("1:100"), at("2:1048575"))),
        "03100200 00010203 00000038  aabbccdd 00000000 00000001 00000000 00000002 00000000 02000000
         01020004 00000064  01020004 000fffff",
    );
}

#[test]
fn add_branch_with_stacks_flags_and_selectors() {
    let mut add = AddBranch::new(SESSION, at("1:16,17"), at("2:300,200"));
    add.reservation = 9;
    add.service.input = Selector::Profile(5);
    add.service.output = Selector::Arm(6);
    add.service.adaptation = 0x10_0200;
    (add.bidirectional, add.multipoint_to_point) = (true, true);
    request_is(
        Request::AddBranch(add.clone()),
        "03100200 00010203 00000048  aabbccdd 00000009 00000001 00000005 00000002 00000006 70100200
         51020004 00000010 01020004 00000011  61020004 0000012c 01020004 000000c8",
    );

    let mut add = AddBranch::new(SESSION, at("1:16"), at("2:pop"));
    (add.point_to_multipoint, add.replace) = (true, true);
    request_is(
        Request::AddBranch(add),
        "03100200 00010203 00000038  aabbccdd 00000000 00000001 00000000 00000002 00000000 02000000
         21020004 00000010  11020004 00000003",
    );
}

#[test]
fn reserved_bits_and_trailing_bytes_are_ignored() {
    let bytes = hex(
        "03100200 00010203 0000003c  aabbccdd 00000000 00000001 00000000 00000002 00000000 06ffffff
                     81020004 fff00064  81020004 fff000c8  deadbeef",
    );
    assert_eq!(
        decode(&bytes),
        Ok(Request::AddBranch(AddBranch::new(SESSION, at("1:100"), at("2:200"))))
    );
}

#[test]
fn delete_tree_and_delete_all() {
    request_is(
        Request::DeleteTree(DeleteTree::new(SESSION, at("1:100"))),
        "03120200 00010203 00000038  aabbccdd 00000000 00000001 00000000 00000000 00000000 00000000
         01020004 00000064  00000000 00000000",
    );
    request_is(
        Request::DeleteAllInput(DeleteAll::new(SESSION, PortNumber(7))),
        "03140200 00010203 00000038  aabbccdd 00000000 00000007 00000000 00000000 00000000 00000000
         00000000 00000000  00000000 00000000",
    );
    request_is(
        Request::DeleteAllOutput(DeleteAll::new(SESSION, PortNumber(7))),
        "03150200 00010203 00000038  aabbccdd 00000000 00000000 00000000 00000007 00000000 00000000
         00000000 00000000  00000000 00000000",
    );
}

#[test]
fn delete_branches() {
    let mut elements = vec![
        BranchDeletion::new(SESSION, at("1:100"), at("2:200")),
        BranchDeletion::new(SESSION, at("1:100"), at("3:16,17")),
    ];
    let request = |first: &str, second: &str| {
        format!(
            "03110200 00010203 00000058  00000002
             {first} aabbccdd 00000001 00000002 01020004 00000064 01020004 000000c8
             {second} aabbccdd 00000001 00000003 01020004 00000064 41020004 00000010 01020004 00000011"
        )
    };
    request_is(Request::DeleteBranches(elements.clone()), &request("00000020", "00000028"));
    // Element Length without its own word.
    assert_eq!(
        decode(&hex(&request("0000001c", "00000024"))),
        Ok(Request::DeleteBranches(elements.clone()))
    );
    assert_eq!(
        decode(&hex(&request("00000010", "00000028"))),
        Err(DecodeError::Invalid("element length"))
    );

    let mut bytes = hex(&request("00000020", "00000028"));
    elements[0].failure = Some(Failure::NoSuchConnection);
    elements[1].failure = Some(Failure::OutOfResources);
    BranchDeletion::record_failures(&elements, Version::V3, &mut bytes[Header::LEN..]);
    assert_eq!(bytes, hex(&request("b0000020", "c0000028")));

    response_is(
        MessageType::DELETE_BRANCHES,
        Response::Done,
        "03110300 00010203 00000010 00000000",
    );
}

#[test]
fn moves() {
    let mut moved = MoveBranch::new(SESSION, at("1:100"), at("2:200"), at("3:300"));
    (moved.service.input, moved.service.output) = (Selector::Priority(4), Selector::Profile(5));
    let bytes = |kind: &str| {
        format!(
            "03{kind}0200 00010203 00000040  aabbccdd 00000001 00000004 00000002 00000003 00000005 12000000
             01020004 00000064  01020004 000000c8  01020004 0000012c"
        )
    };
    request_is(Request::MoveOutput(moved.clone().into()), &bytes("16"));
    request_is(Request::MoveInput(moved.clone().into()), &bytes("17"));
    moved.is_path = true;
    request_is(Request::MoveOutput(moved.clone().into()), &bytes("1b"));
    request_is(Request::MoveInput(moved.into()), &bytes("1c"));
}

#[test]
fn reservations() {
    let mut branch = AddBranch::new(SESSION, at("1:100"), at("2:0"));
    branch.reservation = 9;
    request_is(
        Request::Reserve(branch),
        "03460200 00010203 00000038  aabbccdd 00000009 00000001 00000000 00000002 00000000 02000000
         01020004 00000064  01020004 00000000",
    );
    request_is(
        Request::DeleteReservation(DeleteReservation::new(9)),
        "03470200 00010203 00000014 00000000 00000009",
    );
    request_is(Request::DeleteAllReservations, "03480200 00010203 0000000c");
}

#[test]
fn port_management() {
    let mut message = PortManagement::new(SESSION, PortNumber(1), PortFunction::BOTHWAY_LOOPBACK);
    (message.event_sequence, message.replace, message.duration, message.transmit_rate) =
        (7, true, 30, 1000);
    (message.event_flags, message.flow_control) =
        (EventKind::PORT_UP.flag(), EventKind::ADJACENCY_UPDATE.flag());
    let body = "00010203 00000024  00000001 aabbccdd 00000007 801e0005 80000400 000003e8";
    request_is(Request::PortManagement(message), &format!("03200200 {body}"));
    response_is(
        MessageType::PORT_MANAGEMENT,
        Response::PortManagement(message),
        &format!("03200300 {body}"),
    );
}

#[test]
fn label_range() {
    let mut message = LabelRanges::query(SESSION, PortNumber(1));
    request_is(
        Request::LabelRange(message.clone()),
        "03210200 00010203 00000018 00000001 aabbccdd 80000000",
    );
    let range = |min: &str, max: &str| LabelRange::new(at(min).label, at(max).label);
    (message.disjoint, message.remaining) = (true, 9);
    message.ranges = vec![range("1:16", "1:31"), range("1:64", "1:255")];
    message.ranges[1].multipoint = true;
    response_is(
        MessageType::LABEL_RANGE,
        Response::LabelRange(message),
        "03210300 00010203 00000040  00000001 aabbccdd a0020028
         01020004 00000010 01020004 0000001f 00000009  11020004 00000040 01020004 000000ff 00000009",
    );
}

#[test]
fn connection_activity() {
    let mut records = vec![ActivityRecord::new(at("1:100"))];
    request_is(
        Request::Activity(records.clone()),
        "03300200 00010203 00000028  00010000  00010008 00000001 00000000 00000000 01020004 00000064",
    );
    records.push(ActivityRecord::new(at("2:200")));
    (records[0].activity, records[1].activity) = (Activity::Count(1 << 32), Activity::Flag(true));
    response_is(
        MessageType::CONNECTION_ACTIVITY,
        Response::Activity(records),
        "03300300 00010203 00000040  00020000  80010008 00000001 00000001 00000000 01020004 00000064
         e0010008 00000002 00000000 00000000 01020004 000000c8",
    );
}

#[test]
fn events() {
    let mut event = Event::default();
    (event.kind, event.port, event.session, event.sequence) =
        (EventKind::INVALID_LABEL, PortNumber(1), SESSION, 7);
    event.label = at("1:100").label;
    let (bytes, mut encoded) = (
        hex("03520000 05000000 00000020  00000001 aabbccdd 00000007 01020004 00000064"),
        Vec::new(),
    );
    event.encode(Version::V3, 5, &mut encoded).unwrap();
    assert_eq!(encoded, bytes);
    assert_eq!(Event::decode(&Message::parse(&bytes).unwrap()), Ok(event));
}

#[test]
fn nothing_is_kept_of_a_query_whose_ranges_are_cut_short() {
    let bytes = hex("03210200 00010203 0000002c  00000001 aabbccdd 80020014
         01020004 00000010  01020004 00000020  00000063");
    assert_eq!(decode(&bytes), Ok(Request::LabelRange(LabelRanges::query(SESSION, PortNumber(1)))));
}

#[test]
fn statistics_follow_an_unused_label_of_four_bytes() {
    let counters = format!("{:016x}{:016x}{}", 0, 7, "00".repeat(64));
    let bytes = hex(&format!("03310300 00010203 00000064  00000001 00000000 {counters}"));
    let response = Response::decode(&Message::parse(&bytes).unwrap());
    let Ok(Response::Statistics(statistics)) = response else { panic!("{response:?}") };
    assert_eq!((statistics.input_cells, statistics.input_frames), (0, 7));
}

#[test]
fn ethernet_framing() {
    let (message, instances) =
        (hex("03400200 00000001 0000000c"), ethernet::Instances { sender: 0x11_1111, receiver: 2 });
    let mut payload = Vec::new();
    ethernet::encode(&message, instances, &mut payload);
    assert_eq!(
        payload,
        [hex("03400200 00000001 0000000c 00111111 00000002"), vec![0; 26]].concat()
    );
    assert_eq!(ethernet::decode(&payload, Some(instances)), Some(&message[..]));
    assert_eq!(ethernet::decode(&payload, Some(instances.reversed())), None);
    assert_eq!(ethernet::decode(&payload, None), None);
    assert_eq!(ethernet::decode(&payload[..19], Some(instances)), None);
}

#[test]
fn statistics() {
    let port = Endpoint::new(PortNumber(1), Label::Unused);
    request_is(
        Request::PortStatistics(port),
        "03310200 00010203 00000018 00000001 00000000 00000000",
    );
    request_is(
        Request::ConnectionStatistics(at("1:100")),
        "03320200 00010203 00000018 00000001 01020004 00000064",
    );

    let mut s = Statistics::default();
    s.subject = at("1:100");
    (s.input_cells, s.input_frames, s.input_cell_discards, s.input_frame_discards) =
        (1, 2 << 32, 3, 4);
    (s.header_checksum_errors, s.invalid_labels) = (5, 6);
    (s.output_cells, s.output_frames, s.output_cell_discards, s.output_frame_discards) =
        (7, 8, 9, 10);
    response_is(
        MessageType::CONNECTION_STATISTICS,
        Response::Statistics(Box::new(s)),
        "03320300 00010203 00000068  00000001 01020004 00000064
         00000000 00000001  00000002 00000000  00000000 00000003  00000000 00000004  00000000 00000005
         00000000 00000006  00000000 00000007  00000000 00000008  00000000 00000009  00000000 0000000a",
    );
}

#[test]
fn report_connection_state() {
    let all = ReportRequest::all(PortNumber(1));
    request_is(
        Request::Report(all.clone()),
        "03340200 00010203 00000018 00000001 20000000 00000000",
    );
    request_is(
        Request::Report(ReportRequest::one(at("1:100"))),
        "03340200 00010203 00000018 00000001 01020004 00000064",
    );

    let mut report = ConnectionReport::new(&all, 5);
    report.records = vec![
        ConnectionRecord::new(at("1:100").label, vec![at("2:200"), at("3:16,17")]),
        ConnectionRecord::new(at("1:101").label, vec![at("2:pop")]),
    ];
    response_is(
        MessageType::REPORT_CONNECTION_STATE,
        Response::Report(report),
        "03340300 00010203 00000058  00000001 00000005
         80020020 01020004 00000064  00000002 01020004 000000c8  00000003 41020004 00000010 01020004 00000011
         0001000c 01020004 00000065  00000002 01020004 00000003",
    );
}

#[test]
fn switch_configuration() {
    request_is(
        Request::SwitchConfiguration(201),
        "03400200 00010203 00000020  c9000000 00000000 00000000 00000000 00000000",
    );
    assert_eq!(decode(&hex("03400200 00010203 0000000c")), Ok(Request::SwitchConfiguration(0)));

    let mut switch = SwitchConfiguration::default();
    (switch.firmware, switch.window, switch.switch_type) = (0x0102, 64, 7);
    (switch.name, switch.max_reservations) = (Name([2, 3, 4, 5, 6, 7]), 9);
    response_is(
        MessageType::SWITCH_CONFIGURATION,
        Response::SwitchConfiguration(switch),
        "03400300 00010203 00000020  00000000 01020040 00070203 04050607 00000009",
    );
}

const PORT_RECORD: &str = "00000002 aabbccdd 00000003 20008000 03000028
    60010010 11020004 00000010 01020004 000fffff  4a817c80 ffffffff 01060208 ffff0004  00000000";

fn port_record() -> PortRecord {
    let mut range = LabelRange::new(MplsLabel::MIN, MplsLabel::MAX);
    range.multipoint = true;
    let mut port = PortRecord::default();
    (port.port, port.session, port.event_sequence, port.event_flags) =
        (PortNumber(2), SESSION, 3, 0x2000);
    (port.replace, port.multicast_labels, port.logical_multicast) = (true, true, true);
    (port.port_type, port.label_ranges) = (PortType::MPLS, vec![range]);
    (port.receive_rate, port.transmit_rate) = (1_250_000_000, u32::MAX);
    (port.status, port.line_type, port.line_status) = (PortStatus::AVAILABLE, 6, LineStatus::DOWN);
    (port.priorities, port.physical_slot, port.physical_port) = (8, 0xffff, 4);
    port
}

#[test]
fn port_configuration() {
    request_is(Request::PortConfiguration(PortNumber(2)), "03410200 00010203 00000010 00000002");
    response_is(
        MessageType::PORT_CONFIGURATION,
        Response::PortConfiguration(Box::new(port_record())),
        &format!("03410300 00010203 00000048 {PORT_RECORD}"),
    );
}

#[test]
fn all_ports_configuration() {
    request_is(Request::AllPortsConfiguration, "03420200 00010203 00000010 00000000");
    response_is(
        MessageType::ALL_PORTS_CONFIGURATION,
        Response::AllPortsConfiguration(PortList::split(vec![port_record(); 2]).remove(0)),
        &format!("03420300 00010203 00000088 00000002 {PORT_RECORD} {PORT_RECORD}"),
    );
    // 24 records of 60 bytes fit 1,492.
    let lists = PortList::split(vec![port_record(); 50]);
    let shape: Vec<_> = lists.iter().map(|list| (list.total, list.records.len())).collect();
    assert_eq!(shape, [(50, 24), (50, 24), (50, 2)]);
}

#[test]
fn tcp_framing() {
    let mut stream = Vec::new();
    tcp::append(&mut stream, |out| Header::request(MessageType(64), 1).encode(&[], out)).unwrap();
    assert_eq!(stream, hex("880c000c 03400200 00000001 0000000c"));
    assert_eq!(tcp::first_message(&stream), Ok(Some(&stream[4..])));
    (0..stream.len()).for_each(|cut| assert_eq!(tcp::first_message(&stream[..cut]), Ok(None)));
    assert!(tcp::first_message(&hex("880d")).is_err());
}

#[test]
fn a_long_message_travels_in_numbered_segments() {
    let body: Vec<u8> = (0..3000).map(|n| n as u8).collect();
    let mut stream = Vec::new();
    tcp::append(&mut stream, |out| Header::request(MessageType(17), 7).encode(&body, out)).unwrap();
    let segments = [&stream[4..1496], &stream[1500..2992], &stream[2996..]];
    assert_eq!(segments[0][..12], hex("03110200 00000007 800305d4"));
    assert_eq!(segments[1][..12], hex("03110200 00000007 000205d4"));
    assert_eq!(segments[2][..12], hex("03110200 00000007 00030034"));

    let mut reassembler = Reassembler::default();
    let mut push = |n: usize| {
        let whole = reassembler.push(Message::parse(segments[n]).unwrap());
        whole.map(|whole| whole.map(|message| message.payload().to_vec()))
    };
    assert_eq!([push(0), push(1), push(2)], [Ok(None), Ok(None), Ok(Some(body))]);
    assert!(push(1).is_err(), "a segment without a first");
    assert_eq!(push(0), Ok(None));
    assert!(push(2).is_err(), "a segment is missing");
}

#[test]
fn reassembly_stops_at_65535_bytes() {
    let mut reassembler = Reassembler::default();
    let accepted = (1..100).take_while(|&number| {
        let (mut header, mut bytes) = (Header::request(MessageType(17), 7), Vec::new());
        header.segment = if number == 1 { 0xffff } else { number };
        header.encode(&[0; 1000], &mut bytes).unwrap();
        reassembler.push(Message::parse(&bytes).unwrap()).is_ok()
    });
    assert_eq!(accepted.count(), 65);
}

#[test]
fn text_is_read_as_people_write_it() {
    for text in ["02:00:00:00:01:0a", "2-0-0-0-1-A", "0200.0000.010A", "02000000010a"] {
        assert_eq!(text.parse(), Ok(Name([2, 0, 0, 0, 1, 10])));
    }
    for text in ["", "02:00:00:00:01", "02:00:00:00:01:0g", "+2:00:00:00:01:00", "200.0.10a"] {
        assert!(text.parse::<Name>().is_err(), "{text}");
    }
    for text in [
        "1:100",
        "2:300,200",
        "2:pop",
        "3:4095/65535",
        "4:100w",
        "4:8388607",
        "1:10.2.0.0/16",
        "1:::/0",
    ] {
        assert_eq!(at(text).to_string(), text);
    }
    for text in
        ["1", "1:", "x:1", "1:8388608", "1:4096/32", "1:10.2.0.1/16", "1:10.2.0.0", "1:16,", "1:-1"]
    {
        assert!(text.parse::<Endpoint>().is_err(), "{text}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 20_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn whatever_decodes_encodes_to_the_same_meaning(
        kind in 16_u8..90,
        words in prop::collection::vec(prop_oneof![
            1_u32..3, Just(0), Just(0x0102_0004), Just(0x4102_0004), Just(0x0100_0004), Just(32), any::<u32>()
        ], 0..24),
    ) {
        let body: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
        let (header, mut bytes, mut again) = (Header::request(MessageType(kind), 1), Vec::new(), Vec::new());
        header.encode(&body, &mut bytes).unwrap();
        // A label of four zero bytes reads as one of eight when zeros follow it.
        let is_ambiguous = |text: String| text.contains("0, 0, 0])") || text.contains(":0x00000000");
        if let Ok(request) = decode(&bytes) && !is_ambiguous(format!("{request:?}")) {
            request.encode(header, &mut again).unwrap();
            prop_assert_eq!(decode(&again), Ok(request));
        }
        if let Ok(response) = Response::decode(&Message::parse(&bytes).unwrap()) {
            again.clear();
            response.encode(header, &body, &mut again).unwrap();
            prop_assert_eq!(Response::decode(&Message::parse(&again).unwrap()), Ok(response));
        }
    }
}
