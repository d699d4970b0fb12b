<?xml version="1.0" encoding="UTF-8"?>
{% macro names(texts) %}{% for language, text in texts.items() %}<com:Name xml:lang="{{ language }}">{{ text }}</com:Name>{% endfor %}{% endmacro %}
{% macro concept(id) %}<str:ConceptIdentity><Ref id="{{ id }}" maintainableParentID="CS_{{ dataflow }}" maintainableParentVersion="1.0" agencyID="{{ agency }}" package="conceptscheme" class="Concept"/></str:ConceptIdentity>{% endmacro %}
{% macro coded(id) %}<str:LocalRepresentation><str:Enumeration><Ref id="CL_{{ id }}" version="{{ standard[id][0] if id in standard else "1.0" }}" agencyID="{{ "SDMX" if id in standard else agency }}" package="codelist" class="Codelist"/></str:Enumeration></str:LocalRepresentation>{% endmacro %}
{% macro typed(type) %}<str:LocalRepresentation><str:TextFormat textType="{{ type }}"/></str:LocalRepresentation>{% endmacro %}
<mes:Structure xmlns:mes="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/message" xmlns:str="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/structure" xmlns:com="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/common">
  <mes:Header>
    <mes:ID>{{ dataflow }}</mes:ID>
    <mes:Test>{{ is_test | lower }}</mes:Test>
    <mes:Prepared>{{ prepared }}Z</mes:Prepared>
    <mes:Sender id="{{ agency }}"/>
  </mes:Header>
  <mes:Structures>
    <str:Dataflows>
      <str:Dataflow id="{{ dataflow }}" agencyID="{{ agency }}" version="1.0">
        {{ names(title) }}
        <str:Structure><Ref id="DSD_{{ dataflow }}" version="1.0" agencyID="{{ agency }}" package="datastructure" class="DataStructure"/></str:Structure>
      </str:Dataflow>
    </str:Dataflows>
    <str:Codelists>
      {% for id, (version, codes) in standard.items() %}
      <str:Codelist id="CL_{{ id }}" agencyID="SDMX" version="{{ version }}" isPartial="true">
        {{ names({"en": concepts[id].en}) }}
        {% for code, name in codes.items() %}
        <str:Code id="{{ code }}">{{ names({"en": name}) }}</str:Code>
        {% endfor %}
      </str:Codelist>
      {% endfor %}
      {% for id, codes in codelists.items() %}
      <str:Codelist id="CL_{{ id }}" agencyID="{{ agency }}" version="1.0">
        {{ names(concepts[id]) }}
        {% for code, texts in codes.items() %}
        <str:Code id="{{ code }}">{{ names(texts) }}</str:Code>
        {% endfor %}
      </str:Codelist>
      {% endfor %}
    </str:Codelists>
    <str:Concepts>
      <str:ConceptScheme id="CS_{{ dataflow }}" agencyID="{{ agency }}" version="1.0">
        {{ names(title) }}
        {% for id, texts in concepts.items() %}
        <str:Concept id="{{ id }}">{{ names(texts) }}</str:Concept>
        {% endfor %}
      </str:ConceptScheme>
    </str:Concepts>
    <str:DataStructures>
      <str:DataStructure id="DSD_{{ dataflow }}" agencyID="{{ agency }}" version="1.0">
        {{ names(title) }}
        <str:DataStructureComponents>
          <str:DimensionList id="DimensionDescriptor">
            {% for id in dimensions %}
            <str:Dimension id="{{ id }}" position="{{ loop.index }}">{{ concept(id) }}{{ coded(id) }}</str:Dimension>
            {% endfor %}
            <str:TimeDimension id="TIME_PERIOD" position="{{ dimensions | length + 1 }}">{{ concept("TIME_PERIOD") }}{{ typed("ObservationalTimePeriod") }}</str:TimeDimension>
          </str:DimensionList>
          <str:AttributeList id="AttributeDescriptor">
            {% for id in attributes %}
            <str:Attribute id="{{ id }}" assignmentStatus="{{ "Mandatory" if id in standard else "Conditional" }}">{{ concept(id) }}{{ typed(uncoded[id]) if id in uncoded else coded(id) }}<str:AttributeRelationship><str:PrimaryMeasure><Ref id="OBS_VALUE"/></str:PrimaryMeasure></str:AttributeRelationship></str:Attribute>
            {% endfor %}
          </str:AttributeList>
          <str:MeasureList id="MeasureDescriptor">
            <str:PrimaryMeasure id="OBS_VALUE">{{ concept("OBS_VALUE") }}{{ typed("Double") }}</str:PrimaryMeasure>
          </str:MeasureList>
        </str:DataStructureComponents>
      </str:DataStructure>
    </str:DataStructures>
  </mes:Structures>
</mes:Structure>
