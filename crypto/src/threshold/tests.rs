use blstrs::G2Projective;
use ff::Field;
use group::Group;
use rand::{Rng, SeedableRng};

use super::*;
use crate::field::F;
use crate::roles::VoterId;
use crate::testing::{NETWORK, Voters, torsion_g1};

fn message(slot: u8, note: u64) -> Message {
    Message { slot: Hash::from_bytes([slot; 32]), note: NoteCommitment(F::from(note).into()) }
}

fn point(signature: Signature) -> G1Projective {
    curve::decode_g1(signature.as_bytes()).unwrap()
}

fn signature(point: G1Projective) -> Signature {
    Signature::from_bytes(point.to_compressed())
}

#[test]
fn every_quorum_gives_the_same_signature_and_no_smaller_set_gives_one() {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    for (members, quorum) in [(4, 3), (7, 5)] {
        let voters = Voters::new(members, quorum);
        let messages = [message(rng.r#gen(), rng.r#gen()), message(rng.r#gen(), rng.r#gen())];
        let expected = messages.map(|message| voters.sign(message)).to_vec();
        let ballots = voters.ballots(&messages);
        for subset in 0..1u32 << members {
            let chosen: Vec<_> =
                ballots.iter().filter(|b| subset >> b.voter.0 & 1 == 1).cloned().collect();
            let outcome =
                if chosen.len() >= quorum { Ok(expected.clone()) } else { Err(Vec::new()) };
            assert_eq!(combine(&NETWORK, &voters.keys, &messages, &chosen), outcome);
        }
    }
}

#[test]
fn one_bad_share_withholds_every_signature_and_names_its_voter() {
    let voters = Voters::new(4, 3);
    let messages = [message(0, 1), message(1, 2), message(2, 3)];
    let cheats: [fn(&mut Vec<Signature>); 4] = [
        |shares| shares[2] = shares[1],
        |shares| shares[2] = Signature::from_bytes([0xff; 48]),
        |shares| shares[2] = signature(point(shares[2]) + torsion_g1()),
        |shares| shares.truncate(2),
    ];
    for cheat in cheats {
        let mut ballots = voters.ballots(&messages);
        cheat(&mut ballots[1].shares);
        assert_eq!(
            combine(&NETWORK, &voters.keys, &messages, &ballots[..3]),
            Err(vec![VoterId(1)])
        );
    }
}

#[test]
fn a_signature_tainted_with_torsion_is_refused() {
    let (voters, message) = (Voters::new(4, 3), message(0, 1));
    let tainted = point(voters.sign(message)) + torsion_g1();
    let key = voters.keys.group;
    assert!(curve::pairings_match(
        &[(message.point(&NETWORK), key.x + key.y * message.scalar())],
        tainted
    ));
    assert!(!key.verifies(&NETWORK, &[(message, signature(tainted))]));
}

#[test]
fn errors_in_a_batch_do_not_cancel() {
    let voters = Voters::new(4, 3);
    let (first, second, error) = (message(0, 1), message(1, 2), G1Projective::generator());
    let signed = [
        (first, signature(point(voters.sign(first)) + error)),
        (second, signature(point(voters.sign(second)) - error)),
    ];
    assert!(!voters.keys.group.verifies(&NETWORK, &signed));
}

/// If h left m out, 2·σ(2) − σ(1) would be σ(3).
#[test]
fn two_signatures_in_one_slot_do_not_combine_into_a_third() {
    let voters = Voters::new(4, 3);
    let [one, two] = [1, 2].map(|note| point(voters.sign(message(0, note))));
    let forged = signature(two * Scalar::ONE.double() - one);
    assert!(!voters.keys.group.verifies(&NETWORK, &[(message(0, 3), forged)]));
}

#[test]
fn a_signature_holds_on_one_network_and_in_one_slot() {
    let voters = Voters::new(4, 3);
    let signed = voters.sign(message(0, 1));
    assert!(voters.keys.group.verifies(&NETWORK, &[(message(0, 1), signed)]));
    assert!(!voters.keys.group.verifies(&NetworkId::UNBORN, &[(message(0, 1), signed)]));
    assert!(!voters.keys.group.verifies(&NETWORK, &[(message(1, 1), signed)]));
}

fn factors() -> Vec<Scalar> {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let edges = [0, 1, 15, 16, 31, 32, u64::MAX].map(Scalar::from);
    let random = std::iter::repeat_with(|| Scalar::random(&mut rng)).take(20);
    edges.into_iter().chain(edges.map(|edge| -edge)).chain(random).collect()
}

#[test]
fn shared_doublings_and_tables_give_the_plain_products() {
    let (g1, g2) = (G1Projective::generator(), G2Projective::generator());
    for factor in factors() {
        assert_eq!(curve::public_sum([(g1, factor)]), g1 * factor);
        assert_eq!(tables::GENERATOR.times(&factor), g2 * factor);
    }
    let terms: Vec<_> =
        factors().into_iter().map(|factor| (g1 * factor.square(), factor)).collect();
    let plain: G1Projective = terms.iter().map(|(point, factor)| point * factor).sum();
    assert_eq!(curve::public_sum(terms), plain);
}

#[test]
fn each_key_gets_its_own_table_however_many_came_between() {
    let (cache, g2) = (tables::KeyTables::default(), G2Projective::generator());
    for y in [1, 2, 1, 3, 4, 5, 6, 1].map(Scalar::from) {
        let prepared = cache.of(&VerifyingKey { x: g2, y: g2 * y });
        assert_eq!(prepared.y.times(&Scalar::ONE), g2 * y);
    }
}

/// `blst` takes the pairs eight at a time.
#[test]
fn a_product_of_pairings_counts_every_pair_but_those_with_the_identity() {
    let (g1, g2) = (G1Projective::generator(), G2Projective::generator());
    for count in [0, 1, 7, 8, 9, 17] {
        let mut pairs = vec![(g1, g2.double()); count];
        pairs.extend([(G1Projective::identity(), g2), (g1, G2Projective::identity())]);
        let total = g1 * Scalar::from(2 * count as u64);
        assert!(curve::pairings_match(&pairs, total));
        assert!(!curve::pairings_match(&pairs, total + g1));
        assert_eq!(curve::pairings_match(&pairs, G1Projective::identity()), count == 0);
    }
}
