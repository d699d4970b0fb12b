-- One fate for every offer: the first rule that applies. A null field gives no reason to reject.
WITH matched AS (
    SELECT
        offers_read.*,
        position IN (FROM later_copies) AS is_later_copy,
        by_tax.legal_units,
        coalesce(whole.regon, legal.regon, CASE WHEN legal_units = 1 THEN by_tax.regon END) AS unit,
        CASE WHEN whole.regon IS NOT NULL THEN ${by_whole} WHEN legal.regon IS NOT NULL THEN ${by_legal} ELSE ${by_tax} END AS route,
        -- A register may mark an offer as not valid on the very day that it expires.
        coalesce(NOT is_valid AND expires IN (${reference_date}, ${stock_date}), false) AS is_last_day
    FROM offers_read
    LEFT JOIN by_whole AS whole USING (position)
    LEFT JOIN by_legal AS legal USING (position)
    LEFT JOIN by_tax USING (position)
),

judged AS (
    SELECT
        *,
        CASE
            WHEN unreadable THEN 'unreadable'
            WHEN is_later_copy THEN 'duplicate'
            WHEN is_not_a_job THEN 'not_a_job'
            WHEN (NOT is_valid AND NOT is_last_day) OR received > ${reference_date} OR expires < ${reference_date}
                THEN 'outdated'
            WHEN is_elsewhere THEN 'abroad'
            WHEN is_excluded_contract THEN 'contract_type'
            WHEN is_traineeship THEN 'traineeship_title'
            WHEN coalesce(vacancies, 0) < 1 THEN 'no_places'
            WHEN own_fate IS NOT NULL THEN own_fate
            WHEN employer_number IS NULL AND tax IS NULL THEN 'no_identifier'
            WHEN unit IS NULL AND legal_units IS NULL THEN 'not_in_frame'
            WHEN unit IS NULL THEN 'ambiguous'
            ELSE 'linked'
        END AS fate_if_counted,
        CASE
            WHEN is_last_day AND NOT ${last_day_counts} AND fate_if_counted NOT IN ('unreadable', 'duplicate', 'not_a_job')
                THEN 'outdated'
            ELSE fate_if_counted
        END AS fate
    FROM matched
)

SELECT
    position,
    key,
    fate,
    CASE WHEN is_last_day AND fate_if_counted IN (${eligible}) THEN fate_if_counted END AS last_day_fate,
    greatest(coalesce(vacancies, 0), 0) AS vacancies,
    received,
    folded_contract AS contract,
    likeness,
    CASE WHEN fate = 'linked' THEN unit END AS regon,
    CASE WHEN fate = 'linked' THEN route END AS linked_by
FROM judged
ORDER BY position
