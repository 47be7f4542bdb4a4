//! Showing a signature without revealing what it signs, and tying the signed value to the circuit.
//!
//! ```text
//! h' = h^r      σ' = (σ·h^u)^r      κ = X·Y^m·g2^u      e(h', κ) = e(σ', g2)
//! ```
//!
//! A Schnorr proof shows knowledge of (m, u) in κ. Its responses z_j = r_j + c·m_j, for the limbs
//! m_j of m, are integers too small to wrap in either field. The circuit checks the same equations
//! on values that D committed to before the challenge, so its m is the signed one.

use ark_ff::{BigInteger, PrimeField as _};
use blstrs::{G1Projective, G2Projective, Scalar};
use ff::{Field, PrimeField};
use group::Group;
use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, ZeroizeOnDrop};

use super::curve::{self, SecretScalar};
use super::tables::{GENERATOR, PreparedKey};
use super::{Message, Signature, VerifyingKey};
use crate::bytes::{Bytes, Secret};
use crate::domain::{Hasher, NetworkId, Tag};
use crate::field::{Element, F};
use crate::poseidon;

/// The limbs cover 252 bits, so m is below ℓ and D can hold it in one element. A note commitment
/// is that small except with probability 2^-127.
pub(crate) const LIMB_BITS: [usize; 3] = [85, 85, 82];
/// Limb j has the weight 2^(85·j).
pub(crate) const LIMB_STRIDE: usize = 85;
/// Masks and responses are below 2^251.
const RESPONSE_BITS: u32 = 251;
/// c·m_j is below 2^213, so a response of 2^213 or more is as likely for any m_j.
const PRODUCT_BITS: u32 = 213;

/// One shown signature.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Show {
    /// h'.
    pub base: Bytes<48>,
    /// σ'.
    pub signature: Bytes<48>,
    /// κ.
    pub key: Bytes<96>,
    /// D = P(m, r_0, r_1, r_2, blind).
    pub link: Element,
    /// z_0, z_1, z_2.
    pub limb_responses: [Element; 3],
    /// z_u.
    pub blinding_response: Bytes<32>,
}

/// What the circuit needs to open D.
#[derive(Clone, Default, Zeroize, ZeroizeOnDrop)]
pub(crate) struct LinkOpening {
    pub(crate) limbs: [F; 3],
    pub(crate) masks: [F; 3],
    pub(crate) blind: F,
}

impl LinkOpening {
    pub(crate) fn fresh(signed: F) -> Self {
        let bits = signed.into_bigint().to_bits_le();
        let limbs = std::array::from_fn(|j| {
            let limb = &bits[j * LIMB_STRIDE..][..LIMB_BITS[j]];
            F::from(limb.iter().rev().fold(0u128, |sum, &bit| sum << 1 | u128::from(bit)))
        });
        let mask = || {
            let below_2_251 = |bytes: &mut [u8]| {
                crate::random::fill(bytes);
                bytes[31] &= (1 << (RESPONSE_BITS % 8)) - 1;
            };
            Secret::filled(below_2_251).to_field()
        };
        Self { limbs, masks: [mask(), mask(), mask()], blind: Secret::random().to_field() }
    }

    pub(crate) fn commit(&self) -> Element {
        let m = self
            .limbs
            .iter()
            .rev()
            .fold(F::from(0), |sum, limb| sum * F::from(1u128 << LIMB_STRIDE) + limb);
        let [r0, r1, r2] = self.masks;
        poseidon::hash(Tag::Link, &[m, r0, r1, r2, self.blind]).into()
    }
}

/// Σ v_j·2^(85j) mod p.
pub(crate) fn join_limbs(limbs: &[F; 3]) -> Scalar {
    let stride = Scalar::from_u128(1 << LIMB_STRIDE);
    limbs.iter().rev().fold(Scalar::ZERO, |sum, limb| sum * stride + curve::lift(limb))
}

/// What the challenge covers of one show.
#[derive(Clone)]
pub(crate) struct Announcement {
    pub(crate) base: G1Projective,
    pub(crate) signature: G1Projective,
    pub(crate) key: G2Projective,
    /// T.
    pub(crate) nonce: G2Projective,
    pub(crate) link: Element,
}

impl Announcement {
    pub(crate) fn absorb(&self, hasher: Hasher) -> Hasher {
        hasher
            .part(self.base.to_compressed())
            .part(self.signature.to_compressed())
            .part(self.key.to_compressed())
            .part(self.nonce.to_compressed())
            .part(self.link.as_bytes())
    }
}

/// A show that waits for its challenge.
pub(crate) struct Prover {
    pub(crate) announcement: Announcement,
    pub(crate) opening: LinkOpening,
    pub(crate) u: SecretScalar,
    pub(crate) u_mask: SecretScalar,
}

impl Prover {
    /// `None` if the signature is no point of the group.
    pub(crate) fn announce(
        network: &NetworkId,
        key: &VerifyingKey,
        message: &Message,
        signature: &Signature,
    ) -> Option<Self> {
        let (h, sigma) = (message.point(network), curve::decode_g1(signature.as_bytes())?);
        let [r, u, u_mask] = [(); 3].map(|()| SecretScalar::random());
        let opening = LinkOpening::fresh(message.note.0.value());
        let g2 = G2Projective::generator();
        let announcement = Announcement {
            base: h * r.get(),
            signature: (sigma + h * u.get()) * r.get(),
            key: key.x + key.y * message.scalar() + g2 * u.get(),
            nonce: key.y * join_limbs(&opening.masks) + g2 * u_mask.get(),
            link: opening.commit(),
        };
        Some(Self { announcement, opening, u, u_mask })
    }

    pub(crate) fn respond(&self, challenge: u128) -> Show {
        let LinkOpening { limbs, masks, .. } = &self.opening;
        let blinding = self.u_mask.get() + Scalar::from_u128(challenge) * self.u.get();
        Show {
            base: Bytes(self.announcement.base.to_compressed()),
            signature: Bytes(self.announcement.signature.to_compressed()),
            key: Bytes(self.announcement.key.to_compressed()),
            link: self.announcement.link,
            limb_responses: std::array::from_fn(|j| {
                (masks[j] + F::from(challenge) * limbs[j]).into()
            }),
            blinding_response: Bytes(blinding.to_bytes_le()),
        }
    }
}

/// Why a show is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ShowError {
    /// A point is outside its subgroup, or a point or scalar has another encoding.
    #[error("a show holds a value that is not in its group")]
    NotInGroup,
    /// h' = 1 passes the pairing check with no signature at all.
    #[error("a show's base is the identity")]
    IdentityBase,
    /// A response is large enough to wrap.
    #[error("a show's response is out of range")]
    ResponseTooLarge,
    /// The transcript gives another challenge.
    #[error("the shows do not answer their challenge")]
    WrongChallenge,
    /// The pairing check fails.
    #[error("a show has no certificate behind it")]
    NotSigned,
}

impl Show {
    fn response_bits(&self) -> impl Iterator<Item = u32> {
        self.limb_responses.iter().map(|z| z.value().into_bigint().num_bits())
    }

    /// Whether every response lies in [2^213, 2^251), where it says nothing about its limb.
    pub(crate) fn hides_its_limbs(&self) -> bool {
        self.response_bits().all(|bits| PRODUCT_BITS < bits && bits <= RESPONSE_BITS)
    }

    /// Decodes the show, and recomputes T = Y^(Σ z_j·2^(85j))·g2^z_u·(κ/X)^(−c).
    pub(crate) fn announcement(
        &self,
        group: &PreparedKey,
        challenge: u128,
    ) -> Result<Announcement, ShowError> {
        if self.response_bits().any(|bits| bits > RESPONSE_BITS) {
            return Err(ShowError::ResponseTooLarge);
        }
        let base = curve::decode_g1(&self.base.0).ok_or(ShowError::NotInGroup)?;
        if base.is_identity().into() {
            return Err(ShowError::IdentityBase);
        }
        let signature = curve::decode_g1(&self.signature.0).ok_or(ShowError::NotInGroup)?;
        let key = curve::decode_g2(&self.key.0).ok_or(ShowError::NotInGroup)?;
        let blinding =
            curve::decode_scalar(&self.blinding_response.0).ok_or(ShowError::NotInGroup)?;
        let nonce = group.y.times(&join_limbs(&self.limb_responses.map(|z| z.value())))
            + GENERATOR.times(&blinding)
            - (key - group.key.x) * Scalar::from_u128(challenge);
        Ok(Announcement { base, signature, key, nonce, link: self.link })
    }
}

/// Checks e(h', κ) = e(σ', g2) for all shows at once, with random weights. An open certificate
/// joins them as the show with r = 1 and u = 0.
pub(crate) fn check_pairings(
    network: &NetworkId,
    group: &PreparedKey,
    announcements: &[Announcement],
    certificates: &[(Message, Signature)],
) -> Result<(), ShowError> {
    let mut equations: Vec<_> =
        announcements.iter().map(|show| (show.base, show.key, show.signature)).collect();
    for (message, signature) in certificates {
        let signature = curve::decode_g1(signature.as_bytes()).ok_or(ShowError::NotInGroup)?;
        let key = group.key.x + group.y.times(&message.scalar());
        equations.push((message.point(network), key, signature));
    }
    let weights = curve::batch_weights(equations.len());
    let (pairs, signatures): (Vec<_>, Vec<_>) = (equations.into_iter().zip(weights))
        .map(|((base, key, signature), weight)| {
            ((curve::public_sum([(base, weight)]), key), (signature, weight))
        })
        .unzip();
    let total = curve::public_sum(signatures);
    curve::pairings_match(&pairs, total).then_some(()).ok_or(ShowError::NotSigned)
}
