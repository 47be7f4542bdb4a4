//! References, the ledger and its followers, statements, and proofs of funds.

#[doc = example!(nodes r#"
let paid = acme.pay(Order::new("bolt", eur("12.50")), None).await?;
let mut query = Query::default();
query.reference = Some("acme/1/0/p".parse::<Reference>()?);
assert_eq!(acme.transfers(query).await?.transfers, [paid]);
"#)]
#[doc(inline)]
pub use qaat_actors::Reference;

#[doc = example!(plain r#"
assert_eq!("Invoice 1042".parse::<Reference>(), Err(InvalidReference));
"#)]
#[doc(inline)]
pub use qaat_actors::InvalidReference;

#[doc = example!(nodes r#"
let paid = acme.pay(Order::new("bolt", eur("12.50")), None).await?;
let entry: LedgerEntry = acme.ledger(None, 100).await?.entries.remove(0);
assert_eq!((entry.transfer, entry.balance_after), (paid, eur("87.50")));
"#)]
#[doc(inline)]
pub use qaat_actors::LedgerEntry;

#[doc = example!(nodes r#"
let LedgerPage { entries, cursor, .. } = acme.ledger(None, 100).await?;
assert!(entries.is_empty());
let paid = acme.pay(Order::new("bolt", eur("12.50")), None).await?;
assert_eq!(acme.ledger(Some(cursor), 100).await?.entries[0].transfer, paid);
"#)]
#[doc(inline)]
pub use qaat_actors::LedgerPage;

#[doc = example!(nodes r#"
let cursor = acme.ledger(None, 100).await?.cursor;
assert_eq!(cursor.to_string().parse::<LedgerCursor>()?, cursor);
"#)]
#[doc(inline)]
pub use qaat_actors::LedgerCursor;

#[doc = example!(nodes r#"
let cursor = acme.ledger(None, 100).await?.cursor;
assert_eq!(bolt.ledger(Some(cursor), 100).await, Err(Error::Ledger(LedgerError::ForeignCursor)));
"#)]
#[doc(inline)]
pub use qaat_actors::LedgerError;

#[doc = example!(nodes r#"
let paid = acme.pay(Order::new("bolt", eur("12.50")), None).await?;
let always = Timestamp::from_unix_ms(0)..Timestamp::from_unix_ms(u64::MAX);
let statement: Statement = acme.statement(always, None, 100).await?;
assert_eq!((statement.opening_balance, statement.closing_balance), (eur("100"), eur("87.50")));
assert_eq!(statement.entries[0].transfer, paid);
"#)]
#[doc(inline)]
pub use qaat_actors::Statement;

#[doc = example!(nodes r#"
acme.pay(Order::new("bolt", eur("1")), None).await?;
let paid = acme.pay(Order::new("bolt", eur("12.50")), None).await?;
let always = Timestamp::from_unix_ms(0)..Timestamp::from_unix_ms(u64::MAX);
let next: Option<StatementCursor> = acme.statement(always.clone(), None, 1).await?.next_cursor;
assert_eq!(acme.statement(always, next, 1).await?.entries[0].transfer, paid);
"#)]
#[doc(inline)]
pub use qaat_actors::StatementCursor;

#[doc = example!(nodes r#"
let always = Timestamp::from_unix_ms(0)..Timestamp::from_unix_ms(u64::MAX);
let notices = acme.statement(always, None, 100).await?.notices;
assert!(matches!(notices[..], [Notice::BeforeOpening(_), Notice::PeriodOpen]));
"#)]
#[doc(inline)]
pub use qaat_actors::Notice;

#[doc = example!(nodes r#"
let mut follower: Follower = bolt.follow("shop", "The shop", FollowFrom::Beginning).await?;
let paid = acme.pay(Order::new("bolt", eur("12.50")), None).await?;
assert_eq!(follower.peek().await.unwrap().transfer.reference, paid.reference);
follower.acknowledge().await;
"#)]
#[doc(inline)]
pub use qaat_actors::Follower;

#[doc = example!(nodes r#"
acme.pay(Order::new("bolt", eur("1")), None).await?;
let mut follower = acme.follow("shop", "The shop", FollowFrom::Now).await?;
let paid = acme.pay(Order::new("bolt", eur("12.50")), None).await?;
assert_eq!(follower.peek().await.unwrap().transfer, paid);
"#)]
#[doc(inline)]
pub use qaat_actors::FollowFrom;

#[doc = example!(nodes r#"
let follower = acme.follow("shop", "The shop", FollowFrom::Beginning).await?;
follower.report("its database is down".to_owned());
let status: &FollowerStatus = &acme.status().followers[0];
assert_eq!((&*status.label, status.failures), ("The shop", 1));
"#)]
#[doc(inline)]
pub use qaat_actors::FollowerStatus;

#[doc = example!(nodes r#"
let attestation = acme.attest(eur("80"), Challenge::new("Audit 2026")?).await?;
let file = serde_json::to_string(&attestation)?;
assert!(serde_json::from_str::<Attestation>(&file)?.verify(&bolt.network_file()).is_ok());
"#)]
#[doc(inline)]
pub use qaat_actors::Attestation;

#[doc = example!(nodes r#"
let attestation = acme.attest(eur("80"), Challenge::new("Audit 2026")?).await?;
let funds: ProvenFunds = attestation.verify(&bolt.network_file())?;
assert_eq!((&*funds.member, funds.at_least, funds.sequence_number), ("acme", eur("80"), 0));
"#)]
#[doc(inline)]
pub use qaat_actors::ProvenFunds;

#[doc = example!(nodes r#"
let attestation = acme.attest(eur("80"), Challenge::new("Audit 2026")?).await?;
let mut file = serde_json::to_value(attestation)?;
file["at_least"] = "90.00".into();
let altered: Attestation = serde_json::from_value(file)?;
assert_eq!(altered.verify(&bolt.network_file()), Err(AttestationError::NotProved));
"#)]
#[doc(inline)]
pub use qaat_actors::AttestationError;

#[doc = example!(plain r#"
assert_eq!(Challenge::new("Audit 2026")?.as_str(), "Audit 2026");
"#)]
#[doc(inline)]
pub use qaat_actors::Challenge;

#[doc = example!(plain r#"
assert_eq!(Challenge::new(""), Err(InvalidChallenge));
"#)]
#[doc(inline)]
pub use qaat_actors::InvalidChallenge;

#[doc = example!(nodes r#"
let challenge = Challenge::new("Audit 2026, 7f3a91")?;
let proof = acme.attest(eur("80"), challenge.clone()).await?;
let audit: Audit = bolt.audit(vec![proof], challenge.clone()).await?;
assert_eq!(audit.verify(&bolt.network_file())?.challenge, challenge);
"#)]
#[doc(inline)]
pub use qaat_actors::Audit;

#[doc = example!(nodes r#"
let challenge = Challenge::new("Audit 2026, 7f3a91")?;
let proof = acme.attest(eur("80"), challenge.clone()).await?;
let proven: ProvenAudit = acme.audit(vec![proof], challenge).await?.verify(&bolt.network_file())?;
assert_eq!((&*proven.funds[0].member, proven.at_least), ("acme", eur("80")));
"#)]
#[doc(inline)]
pub use qaat_actors::ProvenAudit;

#[doc = example!(nodes r#"
let challenge = Challenge::new("Audit 2026, 7f3a91")?;
let proof = acme.attest(eur("80"), challenge.clone()).await?;
let twice = acme.audit(vec![proof.clone(), proof], challenge).await;
assert_eq!(twice, Err(Error::Audit(AuditError::Repeated("acme".to_owned()))));
"#)]
#[doc(inline)]
pub use qaat_actors::AuditError;

#[doc = example!(plain r#"
assert!(AuditError::Count.to_string().contains(&MAX_AUDITED.to_string()));
"#)]
#[doc(inline)]
pub use qaat_actors::MAX_AUDITED;
