//! What a node shows of itself.

#[doc = example!(nodes r#"
let status: Status = acme.status();
assert_eq!((status.quorum, status.reachable_voters, status.ready), (2, 2, Ok(())));
"#)]
#[doc(inline)]
pub use qaat_actors::Status;

#[doc = example!(nodes r#"
let peer: &MemberStatus = &acme.status().members[1];
assert!(&*peer.name == "bolt" && peer.voting && peer.backlog == 0);
"#)]
#[doc(inline)]
pub use qaat_actors::MemberStatus;

#[doc = example!(nodes r#"
let paid = acme.pay(Order::new("bolt", eur("12.50")), None).await?;
let update: &Update = &acme.status().recent[0];
assert_eq!((Some(update.sequence_number), update.shape, update.voters.len()), (paid.sequence_number, 1, 2));
"#)]
#[doc(inline)]
pub use qaat_actors::Update;

#[doc = example!(plain r#"
assert!(Stage::Proof < Stage::Votes);
assert_eq!(Stage::Certified.name(), "certified");
"#)]
#[doc(inline)]
pub use qaat_actors::Stage;

#[doc = example!(nodes r#"
acme.pay(Order::new("bolt", eur("1")), None).await?;
let Counters { payments_out, updates, .. } = acme.status().counters;
assert_eq!((payments_out, updates), (1, 1));
"#)]
#[doc(inline)]
pub use qaat_actors::Counters;

#[doc = example!(nodes r#"
acme.pay(Order::new("bolt", eur("1")), None).await?;
let second: Sample = acme.status().samples[0];
assert!(second.payments_out == 1 && second.latency_ms.is_some());
"#)]
#[doc(inline)]
pub use qaat_actors::Sample;

#[doc = example!(nodes r#"
let advice = |it: &Condition| format!("{}: {}. {}", it.kind.title(), it.detail, it.kind.remedy());
// A recovery needs a quorum of other voters, which a network of two never has.
assert!(acme.status().conditions.iter().map(advice).any(|it| it.starts_with("No backup")));
"#)]
#[doc(inline)]
pub use qaat_actors::Condition;

#[doc = example!(plain r#"
let kind = ConditionKind::NoQuorum;
assert!(ConditionKind::ALL.contains(&kind) && kind.name() == "no_quorum");
"#)]
#[doc(inline)]
pub use qaat_actors::ConditionKind;

#[doc = example!(plain r#"
assert_eq!(ConditionKind::DiskLow.severity(), Severity::Warning);
assert_eq!(Severity::Critical.name(), "critical");
"#)]
#[doc(inline)]
pub use qaat_actors::Severity;

#[doc = example!(nodes r#"
let page = |alert: &Alert| format!("{}: {}", alert.kind.name(), alert.detail);
assert_eq!(acme.status().alerts.iter().map(page).next(), None);
"#)]
#[doc(inline)]
pub use qaat_actors::Alert;

#[doc = example!(plain r#"
assert_eq!(AlertKind::OldData.name(), "old_data");
"#)]
#[doc(inline)]
pub use qaat_actors::AlertKind;

#[doc = example!(plain r#"
let claim = |byte: &str| serde_json::json!({"sequence_number": 7, "digest": byte.repeat(32), "signature": byte.repeat(64)});
// As it stands in an alert of `GET /v1/status`.
let evidence: Equivocation = serde_json::from_value(serde_json::json!({"account": 1, "claims": [claim("aa"), claim("bb")]}))?;
assert_eq!(evidence.sequence_number(), 7);
"#)]
#[doc(inline)]
pub use qaat_actors::Equivocation;

#[doc = example!(plain r#"
let directory = tempfile::tempdir()?;
let members = two_members(directory.path());
Member::found_locally(&members)?;
let node = Node::start(&members[0], Mode::Lazy, alone(&members[0])).await?;
assert_eq!(node.handle().ready(), Err(NotReady::NoQuorum { reachable: 1, quorum: 2 }));
"#)]
#[doc(inline)]
pub use qaat_actors::NotReady;

#[doc = example!(nodes r#"
acme.await_epoch(acme.rotate().await?, Duration::from_secs(60)).await;
until(|| acme.status().rotation.phase == RotationPhase::Settled).await;
let Rotation { epoch, waiting_for, .. } = acme.status().rotation;
assert!(epoch == 1 && waiting_for.is_empty());
"#)]
#[doc(inline)]
pub use qaat_actors::Rotation;

#[doc = example!(plain r#"
assert_eq!(RotationPhase::Closing.name(), "closing");
"#)]
#[doc(inline)]
pub use qaat_actors::RotationPhase;

#[doc = example!(nodes r#"
assert_eq!(acme.force_close().await, Err(Error::Rotation(RotationError::NothingToClose)));
"#)]
#[doc(inline)]
pub use qaat_actors::RotationError;

#[doc = example!(nodes r#"
acme.pay(Order::new("bolt", eur("12.50")), None).await?;
let latency: Histogram = acme.status().commit_latency;
assert!(latency.count == 1 && latency.buckets.is_sorted());
"#)]
#[doc(inline)]
pub use qaat_actors::Histogram;
