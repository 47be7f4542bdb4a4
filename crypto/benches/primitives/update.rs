//! An update's proof in each shape and form: its shows, its circuit, and the certificate before it.

use std::cell::LazyCell;

use criterion::Criterion;
use qaat_crypto::bytes::Secret;
use qaat_crypto::circuit::{Circuits, ProofForm, Shape};
use qaat_crypto::commitment::{Address, BalanceOpening, NullifierKey};
use qaat_crypto::domain::Hash;
use qaat_crypto::roles::AccountId;
use qaat_crypto::update::{ProofSystem, SlotWitness, Witness};

use crate::notes::note;
use crate::signatures::Quorum;
use crate::{NETWORK, section};

const OWNER: Address = Address { account: AccountId(0), epoch: 0 };
const PAYEE: Address = Address { account: AccountId(1), epoch: 0 };

const FORMS: [(ProofForm, &str); 3] = [
    (ProofForm::Original, "update"),
    (ProofForm::Lean, "lean-update"),
    (ProofForm::Outward, "outward-update"),
];

/// Each slot passes on what it redeems.
fn witness(quorum: &Quorum, shape: Shape, form: ProofForm) -> Witness {
    let paired = form.incoming_slots(shape);
    let slots = (0..paired).map(|_| note(OWNER, 5)).map(|incoming| SlotWitness {
        certificate: quorum.certify(incoming.commit()),
        outgoing: note(PAYEE, incoming.units),
        incoming,
    });
    let [old_balance, new_balance] =
        [Secret::random(), Secret::random()].map(|blind| BalanceOpening { units: 100, blind });
    Witness {
        key: NullifierKey(Secret::random()),
        old_balance,
        new_balance,
        slots: slots.collect(),
        unpaired: (paired..shape.slots()).map(|_| note(PAYEE, 0)).collect(),
    }
}

pub fn proofs(criterion: &mut Criterion) {
    let (quorum, circuits) = (Quorum::new(4, 3), Circuits::default());
    let system =
        ProofSystem { network: &NETWORK, group_key: &quorum.keys.group, circuits: &circuits };
    for shape in Shape::ALL {
        for (form, name) in FORMS {
            let witness = witness(&quorum, shape, form);
            let statement = witness.statement(Hash::from_bytes([1; 32]), OWNER);
            let previous = [quorum.certify(witness.slots[0].outgoing.commit())];
            let prove =
                || system.prove_in(form, &statement, &witness).expect("a witness of this shape");
            let proof = LazyCell::new(prove);
            section(criterion, &format!("{name}/{}", shape.slots()))
                .bench_function("prepare", |bencher| {
                    bencher.iter(|| Circuits::default().prepare_to_prove(shape, form));
                })
                .bench_function("prove", |bencher| {
                    circuits.prepare_to_prove(shape, form);
                    bencher.iter(prove);
                })
                .bench_function("verify", |bencher| {
                    circuits.prepare_to_verify(shape, form);
                    let proof = &*proof;
                    let verify = || system.verify_with(form, &statement, proof, &previous);
                    bencher.iter(|| assert_eq!(verify(), Ok(())));
                });
        }
    }
}
