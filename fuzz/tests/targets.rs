//! Every target on its seeds, and on mutations of them that are the same in every run.

use fastrand::Rng;

fn mutate(input: &mut Vec<u8>, other: &[u8], random: &mut Rng) {
    let at = random.usize(..=input.len());
    match (random.u8(..8), input.get_mut(at)) {
        (0..=2, Some(byte)) => *byte ^= 1 << random.u8(..8),
        (3 | 4, Some(byte)) => *byte = random.choice([0, 1, 3, 0x7f, 0x80, 0xff]).unwrap(),
        (5, _) => input.truncate(at),
        (6, _) => input.insert(at, random.u8(..)),
        _ => drop(input.splice(at..at, other[random.usize(..=other.len())..].iter().copied())),
    }
}

fn exercise(run: fn(&[u8]), seeds: &[Vec<u8>], mutations: usize) {
    let random = &mut Rng::with_seed(1);
    let mutated = seeds.iter().cycle().take(mutations).map(|seed| {
        let mut input = seed.clone();
        for _ in 0..random.u8(1..5) {
            mutate(&mut input, random.choice(seeds).unwrap(), random);
        }
        input
    });
    for input in seeds.iter().cloned().chain(mutated) {
        let outcome = std::panic::catch_unwind(|| run(&input));
        assert!(outcome.is_ok(), "the input was b\"{}\"", input.escape_ascii());
    }
}

macro_rules! targets {
    ($($target:ident: $mutations:literal,)*) => {$(
        #[test]
        fn $target() {
            exercise(gsmpd_fuzz::$target::run, &gsmpd_fuzz::$target::seeds(), $mutations);
        }
    )*};
}

targets! {
    adjacency: 1000,
    cells: 2000,
    connection_file: 2000,
    frames: 300,
    framing: 2000,
    message: 20_000,
    requests: 100,
    session: 300,
    state_file: 2000,
}
