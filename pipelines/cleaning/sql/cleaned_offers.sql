-- One fate for every offer: the first rule that applies. A null field gives no reason to reject.
WITH wanted_units AS (
    SELECT regon FROM frame
    WHERE regon IN (SELECT regon FROM offers_read UNION SELECT left(regon, 9) FROM offers_read)
),

by_nip AS (
    SELECT nip, min(regon) AS regon, count(*) AS legal_units
    FROM frame
    WHERE length(regon) = 9 AND nip IN (SELECT nip FROM offers_read)
    GROUP BY nip
),

matched AS (
    SELECT
        offers_read.*,
        folded(contract) AS folded_contract,
        row_number() OVER (PARTITION BY id, unreadable ORDER BY position) AS copy_number,
        by_nip.legal_units,
        coalesce(whole.regon, legal.regon, CASE WHEN legal_units = 1 THEN by_nip.regon END) AS unit,
        CASE WHEN whole.regon IS NOT NULL THEN 'regon' WHEN legal.regon IS NOT NULL THEN 'regon_9' ELSE 'nip' END AS route
    FROM offers_read
    LEFT JOIN wanted_units AS whole ON whole.regon = offers_read.regon
    LEFT JOIN wanted_units AS legal ON legal.regon = left(offers_read.regon, 9)
    LEFT JOIN by_nip ON by_nip.nip = offers_read.nip
),

judged AS (
    SELECT
        *,
        CASE
            WHEN unreadable THEN 'unreadable'
            WHEN copy_number > 1 THEN 'duplicate'
            WHEN ${has_offer_type} AND upper(offer_type) IS DISTINCT FROM 'OFERTA_PRACY' THEN 'not_a_job'
            WHEN NOT is_valid OR received_on > ${reference_date} OR expires_on < ${reference_date}
                THEN 'outdated'
            WHEN folded(country) NOT IN ('polska', 'poland', 'pl') OR is_abroad OR is_foreign_pay(pay)
                THEN 'abroad'
            WHEN ${is_excluded_contract} THEN 'contract_type'
            WHEN ${is_traineeship} THEN 'traineeship_title'
            WHEN coalesce(places, 0) < 1 THEN 'no_places'
            WHEN own_fate IS NOT NULL THEN own_fate
            WHEN regon IS NULL AND nip IS NULL THEN 'no_identifier'
            WHEN unit IS NULL AND legal_units IS NULL THEN 'not_in_frame'
            WHEN unit IS NULL THEN 'ambiguous'
            ELSE 'linked'
        END AS fate
    FROM matched
)

SELECT
    position,
    id,
    fate,
    greatest(coalesce(places, 0), 0) AS vacancies,
    received_on AS received,
    folded_contract AS contract,
    CASE WHEN fate = 'linked' THEN unit END AS regon,
    CASE WHEN fate = 'linked' THEN route END AS linked_by
FROM judged
ORDER BY position
