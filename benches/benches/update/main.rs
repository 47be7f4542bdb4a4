//! A whole update in each shape and each group, on one thread:
//! `RAYON_NUM_THREADS=1 cargo bench -p qaat-benches --bench update [--features orchard] [-- FILTER]`.

#[cfg(feature = "orchard")]
mod orchard;

use std::cell::{Cell, LazyCell};
use std::time::Duration;

use criterion::{Criterion, SamplingMode, criterion_group, criterion_main};
use qaat::{GroupKind, Parameters};
use qaat_benches::{Cost, Rig};
use qaat_crypto::circuit::{ProofForm, Shape};
use qaat_protocol::cryptography::Preparation;

type Part = (&'static str, fn(Cost) -> Duration);
const PARTS: [Part; 2] = [("prove", |cost| cost.prove), ("verify", |cost| cost.verify)];

fn shapes(criterion: &mut Criterion, group: GroupKind, shapes: &[Shape]) {
    let mut section = criterion.benchmark_group(group.name());
    section.sampling_mode(SamplingMode::Flat);
    let mut parameters = Parameters::default();
    parameters.group = group;
    let (rig, notes) = (LazyCell::new(|| Rig::new(parameters)), Cell::new(0));
    for &shape in shapes {
        let slots = shape.slots();
        // Every incoming slot redeems a real note. Three outgoing ones pay, as there are four members.
        let time = LazyCell::new(|| {
            rig.members[0].crypto.prepare(Preparation::Proving(shape, ProofForm::Lean));
            (notes.replace(slots)..slots).for_each(|_| rig.give_note());
            let time = || rig.time_update(slots.min(3) as u16);
            let first = time();
            assert_eq!(first.shape, shape);
            println!("a proposal with k = {slots} has {} bytes", first.proposal_bytes);
            time
        });
        for (name, part) in PARTS {
            section.bench_function(format!("{name}/{slots}"), |bencher| {
                let time = &*time;
                bencher.iter_custom(|runs| (0..runs).map(|_| part(time())).sum());
            });
        }
    }
}

fn updates(criterion: &mut Criterion) {
    shapes(criterion, GroupKind::Rsa2048, &Shape::ALL);
    #[cfg(feature = "orchard")]
    orchard::two_actions(criterion);
    shapes(criterion, GroupKind::ClassGroup, &Shape::ALL[..3]);
}

criterion_group! {
    name = whole;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_secs(1));
    targets = updates
}
criterion_main!(whole);
